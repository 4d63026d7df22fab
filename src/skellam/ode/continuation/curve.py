"""Pseudo-arclength continuation that keeps the whole curve, not only points on it.

A step solves F(z) = 0 in the planes t.(z - z0) = s at the Chebyshev points s of [0, h], and is
accepted when the Chebyshev series through them has converged to rounding error. So a step cannot
jump to a neighbouring branch or over a small loop, and the series gives the curve to full accuracy
even at a branch point, where Newton's method would not.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial import chebyshev

from skellam.arrays import Floats, Indices
from skellam.ode.continuation.face import Face

type End = Literal["outside", "closed", "infinity", "stalled", "limit"]

_DEGREE = 12
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_LONGEST, _SHORTEST = 0.5, 1e-9
_MOST_STEPS = 1000
# A density this many of the chart's units from zero, at a parameter that has stopped changing, is
# on its way to infinity.
FAR = 18.0


@dataclass(frozen=True)
class Piece:
    series: Floats
    normal: Floats
    """The piece is a graph over this direction."""

    @property
    def error(self) -> float:
        return float(np.abs(self.series[-3:]).max())

    @property
    def end(self) -> Floats:
        return np.asarray(self.series.sum(axis=0))

    @property
    def heading(self) -> Floats:
        """The unit tangent at the end."""
        slope = np.arange(_DEGREE + 1) ** 2 @ self.series
        return np.asarray(slope / np.linalg.norm(slope))

    def reversed(self) -> "Piece":
        return Piece(self.series * (-1.0) ** np.arange(_DEGREE + 1)[:, None], -self.normal)


class Curve:
    """Pieces end to end. A position s in [k, k + 1] lies on piece k."""

    def __init__(self, face: Face, pieces: list[Piece], ends: tuple[End, End]) -> None:
        self.face, self.pieces, self.ends = face, pieces, ends
        self._series = np.array([piece.series for piece in pieces])
        self._normals = np.array([piece.normal for piece in pieces])
        self._errors = np.array([piece.error for piece in pieces])

    def __len__(self) -> int:
        return len(self.pieces)

    def __call__(self, s: Floats | float) -> Floats:
        k = self._piece(s)
        return self._evaluate(k, 2 * (s - k) - 1)

    def point(self, s: Floats | float) -> Floats:
        return self.face.chart.point(self(s))

    def error(self, s: Floats) -> Floats:
        return np.asarray(self._errors[self._piece(s)])

    def _piece(self, s: Floats | float) -> Indices:
        return np.asarray(np.clip(s, 0, len(self) - 1), np.intp)

    def _evaluate(self, k: Indices, x: Floats) -> Floats:
        basis = chebyshev.chebvander(x, _DEGREE).reshape(*k.shape, 1, _DEGREE + 1)
        return np.asarray((basis @ self._series[k])[..., 0, :])

    def positions(self, points: Floats, within: float = 1e-7) -> Floats:
        """Where each of the points lies on the curve; NaN for those that do not."""
        along = np.einsum("kjd,kd->kj", self._series[:, :2], self._normals)
        x = (points @ self._normals.T - along[:, 0]) / along[:, 1]
        which, k = np.nonzero(np.abs(x) <= 1 + within / along[:, 1])
        x = np.clip(x[which, k], -1, 1)
        near = np.abs(self._evaluate(k, x) - points[which]).max(axis=-1) < 2 * within
        positions = np.full(len(points), np.nan)
        positions[which[near]] = (k + (x + 1) / 2)[near]
        return positions


def trace(face: Face, start: Floats) -> Curve | None:
    """The curve through a point, as far as one step beyond the region and the range."""
    tangent = face.tangent(start)
    tangent = tangent if tangent[-1] >= 0 else -tangent
    ahead, last = _follow(face, start, tangent)
    behind, first = ([], last) if last == "closed" else _follow(face, start, -tangent)
    pieces = [piece.reversed() for piece in reversed(behind)] + ahead
    return Curve(face, pieces, (first, last)) if pieces else None


def _follow(face: Face, start: Floats, tangent: Floats) -> tuple[list[Piece], End]:
    pieces: list[Piece] = []
    z, length, corners = start, 0.1, 0
    while len(pieces) < _MOST_STEPS:
        reach = face.family.width / 12 / face.chart.stretch(z)[-1]
        length = min(length, _LONGEST, reach / max(abs(tangent[-1]), 1e-3))
        piece, length = _step(face, z, tangent, length)
        if piece is None and pieces and corners < 20:
            piece, length, corners = _round_corner(face, z, tangent), 1e-4, corners + 1
        if piece is None:
            return pieces, "stalled"
        pieces.append(piece)
        chord, z, tangent = piece.end - z, piece.end, piece.heading
        if not face.contains(z):
            return pieces, "outside"
        if _escapes(z, chord):
            return pieces, "infinity"
        if len(pieces) > 3 and _passes(face, piece, start, pieces[0].normal):
            return pieces, "closed"
    return pieces, "limit"


def _escapes(z: Floats, chord: Floats) -> bool:
    i = int(np.argmax(np.abs(z[:-1])))
    settled = abs(chord[-1]) < 1e-8 * chord[i] * np.sign(z[i])
    return bool((abs(z[i]) > FAR and settled) or abs(z[i]) > 200)


def _passes(face: Face, piece: Piece, start: Floats, heading: Floats) -> bool:
    """Whether a piece comes through the start again, in the direction in which it was left."""
    if np.abs(piece.series[0] - start).max() > 3 * np.abs(piece.series[1]).max():
        return False
    size = float(np.abs(piece.series[1]).max())
    curve = Curve(face, [piece], ("closed", "closed"))
    (s,) = curve.positions(start[None], min(1e-7, 1e-3 * size))
    if np.isnan(s):
        return False
    chord = curve(s + 1e-4) - curve(s - 1e-4)
    return bool(chord @ heading > 0.999 * np.linalg.norm(chord))


def _step(face: Face, z: Floats, tangent: Floats, length: float) -> tuple[Piece | None, float]:
    """The next piece, and a length to try for the one after it."""
    tolerance = 2e-14 * (2 + np.abs(z).max())
    before = np.inf
    while length > _SHORTEST:
        noise = min(1e-9, 1e-5 * length)
        points = face.correct(z + np.outer(length * (_NODES[1:] + 1) / 2, tangent), tangent, noise)
        if points is None or np.abs(points - z).max() > 2 * length:
            length, before = length / 2.3, np.inf
            continue
        series = _TO_SERIES @ (np.vstack([z, points]) - z)
        series[0] += z
        piece = Piece(series, tangent)
        if piece.error < tolerance:
            return piece, length * min(2, 0.9 * (tolerance / max(piece.error, 1e-16)) ** 0.1 + 0.2)
        # An error that a shorter step does not reduce is the rounding error of the rates.
        if before / 2 < piece.error < noise:
            return piece, length * 3
        length, before = length / 1.7, piece.error
    return None, length


def _round_corner(face: Face, z: Floats, tangent: Floats) -> Piece | None:
    """A straight piece across a kink of `abs`, `min`, `max` or `where`."""
    for gap in (1e-8, 1e-7, 1e-6, 1e-5):
        beyond = face.tangent(z + gap * tangent)
        for direction in (beyond, -beyond):
            points = face.correct((z + gap * direction)[None], direction, 0)
            if points is None or np.abs(points - z).max() > 10 * gap:
                continue
            if abs(face.tangent(points[0]) @ tangent) < 1 - 1e-6:
                chord = points[0] - z
                series = np.zeros((_DEGREE + 1, len(z)))
                series[:2] = z + chord / 2, chord / 2
                return Piece(series, chord / np.linalg.norm(chord))
    return None

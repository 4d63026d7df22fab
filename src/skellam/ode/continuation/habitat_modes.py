"""The zero-flux modes of a habitat, whose size may depend on the parameter.

On a box with sides L_a the modes are products of cosines, with k^2 = sum (pi m_a/L_a)^2.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from skellam.arrays import Floats, Indices

_MOST_LISTED = 3000


@dataclass(frozen=True)
class Mode:
    shapes: tuple[tuple[int, ...], ...]
    """Each shape with this k^2: on a box its half waves along each side, on a mesh its number."""


class Modes(Protocol):
    def between(self, low: float, high: float, critical: Sequence[float]) -> Sequence[Mode]:
        """Those whose k^2 can lie in a band, from the nearest to a critical value or the lowest."""

    def k2(self, modes: Sequence[Mode], values: Floats) -> Floats:
        """Shape (values of the parameter, modes)."""

    def number(self, mode: Mode, value: float) -> int:
        """Its place among all the modes by rising k^2, with the constant one as 0."""


@dataclass(frozen=True)
class BoxModes:
    sides: Callable[[Floats], Floats]
    """From values of the parameter to shape (values, sides)."""
    cells: tuple[int, ...]
    """The mesh holds no mode with more half waves than this."""
    values: Floats
    """Some values across the range."""

    def between(self, low: float, high: float, critical: Sequence[float]) -> Sequence[Mode]:
        waves = self._up_to(high, self.sides(self.values).max(axis=0))[1:]
        k2 = self._k2(waves, self.values)
        kept = (k2.max(axis=0) >= low) & (k2.min(axis=0) <= high)
        waves, k2 = waves[kept], k2[:, kept]
        groups: dict[bytes, list[tuple[int, ...]]] = {}
        for k in by_urgency(k2, critical)[:_MOST_LISTED]:
            key = np.round(np.log(k2[:, k]), 11).tobytes()
            groups.setdefault(key, []).append(tuple(waves[k].tolist()))
        return [Mode(tuple(sorted(shapes, reverse=True))) for shapes in groups.values()]

    def k2(self, modes: Sequence[Mode], values: Floats) -> Floats:
        waves = np.array([mode.shapes[0] for mode in modes]).reshape(-1, len(self.cells))
        return self._k2(waves, values)

    def number(self, mode: Mode, value: float) -> int:
        values = np.array([value])
        k2 = float(self.k2([mode], values)[0, 0])
        lower = self._k2(self._up_to(k2, self.sides(values)[0]), values)
        return int((lower < k2 * (1 - 1e-11)).sum())

    def _k2(self, waves: Indices, values: Floats) -> Floats:
        return np.asarray((np.pi / self.sides(values)) ** 2 @ (waves**2).T)

    def _up_to(self, k2: float, sides: Floats) -> Indices:
        most = np.minimum(np.sqrt(k2) * sides / np.pi + 1, self.cells).astype(int)
        return np.indices(most + 1).reshape(len(most), -1).T


@dataclass(frozen=True)
class MeshModes:
    eigenvalues: Floats
    """The lowest of them, rising."""

    def between(self, low: float, high: float, critical: Sequence[float]) -> Sequence[Mode]:
        k2 = self.eigenvalues
        is_new = np.diff(k2, prepend=0) > 1e-9 * k2
        inside = np.flatnonzero(is_new & (low <= k2) & (k2 <= high))
        return [Mode(((int(inside[k]),),)) for k in by_urgency(k2[None, inside], critical)]

    def k2(self, modes: Sequence[Mode], values: Floats) -> Floats:
        numbers = np.array([mode.shapes[0][0] for mode in modes], int)
        return np.tile(self.eigenvalues[numbers], (len(values), 1))

    def number(self, mode: Mode, value: float) -> int:
        return mode.shapes[0][0]


def by_urgency(k2: Floats, critical: Sequence[float]) -> list[int]:
    """An order of the modes, from their k^2 at some values of the parameter."""
    distance = k2.min(axis=0)
    if len(critical):
        gaps = np.log(k2)[..., None] - np.log(critical)
        passes = gaps.min(axis=0) * gaps.max(axis=0) < 0
        distance = np.where(passes, 0, np.abs(gaps).min(axis=0)).min(axis=-1)
    return list(np.lexsort((k2.min(axis=0), distance)).tolist())

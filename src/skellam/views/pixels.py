"""Samples a finite-element field at the pixels of an image.

The cost follows the image and not the mesh, and pieces are painted one at a time.
"""

from dataclasses import dataclass

import numpy as np

from skellam.arrays import Floats, Indices
from skellam.habitat.nodes import basis
from skellam.results.vtu import Piece

_CANDIDATES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Canvas:
    """Pixels over a rectangle. Images have shape (rows, columns), from the bottom up."""

    lower: Floats
    upper: Floats
    columns: int
    rows: int

    @staticmethod
    def over(lower: Floats, upper: Floats, longest: int) -> "Canvas":
        sides = upper - lower
        columns, rows = np.maximum(np.rint(longest * sides / sides.max()), longest // 8)
        return Canvas(lower, upper, int(columns), int(rows))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return self.lower[0], self.upper[0], self.lower[1], self.upper[1]

    def blank(self) -> Floats:
        return np.full((self.rows, self.columns), np.nan)


class Brush:
    """Which pixels a piece covers, and the weights of its nodes at each."""

    def __init__(self, canvas: Canvas, piece: Piece) -> None:
        size = np.array([canvas.columns, canvas.rows])
        x, y = ((piece.points - canvas.lower) / (canvas.upper - canvas.lower) * size - 0.5).T
        x, y = x[piece.cells.T[:3]], y[piece.cells.T[:3]]
        left, bottom = np.ceil(x.min(axis=0)).astype(int), np.ceil(y.min(axis=0)).astype(int)
        width = np.floor(x.max(axis=0)).astype(int) - left + 1
        counts = width * (np.floor(y.max(axis=0)).astype(int) - bottom + 1)
        batch = np.cumsum(counts) // _CANDIDATES_AT_ONCE
        found: list[tuple[Indices, Indices, Floats]] = []
        for some in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(batch)) + 1):
            cell = np.repeat(some, counts[some])
            before = np.repeat(np.cumsum(counts[some]) - counts[some], counts[some])
            row, column = np.divmod(np.arange(len(cell)) - before, width[cell])
            row, column = row + bottom[cell], column + left[cell]
            (ax, bx, cx), (ay, by, cy) = x[:, cell] - column, y[:, cell] - row
            areas = np.array([bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx])
            weights = areas / areas.sum(axis=0)
            inside = weights.min(axis=0) > -1e-9
            pixels = (row * canvas.columns + column)[inside]
            found.append((pixels, cell[inside], weights[:, inside].T))
        self._pixels, cells, weights = (np.concatenate(part) for part in zip(*found, strict=True))
        self._nodes, self._weights = piece.cells[cells], basis(weights, piece.degree)

    def paint(self, image: Floats, values: Floats) -> None:
        image.flat[self._pixels] = np.einsum("pn,pn->p", values[self._nodes], self._weights)

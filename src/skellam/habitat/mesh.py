"""A habitat as plain arrays: a mesh of segments or triangles, with its named parts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from skellam import limits
from skellam.arrays import Floats, Indices
from skellam.errors import InputError


@dataclass(frozen=True)
class Habitat:
    points: Floats
    """Shape (nodes, dimension). Every node belongs to a cell."""
    cells: Indices
    """Shape (cells, dimension + 1)."""
    boundaries: Mapping[str, Indices]
    """The outer facets under each name, "all" included, with shape (facets, dimension)."""
    regions: Mapping[str, Indices] = field(default_factory=dict)
    """The numbers of the cells under each name."""
    crs: str | None = None
    """The coordinate reference system of `points`, where it is known."""
    notes: tuple[str, ...] = ()
    """What the user should be told about how the mesh was read or made."""
    boundary_numbers: Mapping[str, str] = field(default_factory=dict)
    """The keys of `boundaries` that are only the number of a named one, each with that name."""
    region_numbers: Mapping[str, str] = field(default_factory=dict)
    """The same for `regions`."""

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def region_names(self) -> list[str]:
        """Each region once: by its name if it has one, or else by its number."""
        return [name for name in self.regions if name not in self.region_numbers]

    @property
    def boundary_names(self) -> list[str]:
        return [name for name in self.boundaries if name not in self.boundary_numbers]


def cell_measures(points: Floats, cells: Indices) -> Floats:
    """The length or area of each cell."""
    return np.abs(signed_measures(points, cells))


def signed_measures(points: Floats, cells: Indices) -> Floats:
    """Positive for a segment that runs to the right, and for an anticlockwise triangle."""
    a = points[cells[:, 1]] - points[cells[:, 0]]
    if cells.shape[1] == 2:
        return a[:, 0]
    b = points[cells[:, 2]] - points[cells[:, 0]]
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def side_squares(points: Floats, cells: Indices) -> Floats:
    """The squared length of the side from each corner to the next, with shape (corners, cells)."""
    count = cells.shape[1]
    sides = (points[cells[:, (i + 1) % count]] - points[cells[:, i]] for i in range(count))
    return np.array([np.einsum("ij,ij->i", side, side) for side in sides])


def shape_quality(points: Floats, triangles: Indices) -> Floats:
    """4 sqrt(3) area / (sum of squared sides): 1 if equilateral, negative if clockwise."""
    squares = np.maximum(side_squares(points, triangles).sum(axis=0), np.finfo(float).tiny)
    quality: Floats = 4 * 3**0.5 * signed_measures(points, triangles) / squares
    return quality


def check_cell_count(count: float) -> None:
    if count > limits.CELLS:
        raise InputError(f"this gives more than the limit of {limits.CELLS:,} cells")


def place(point: Floats) -> str:
    """A position as a message shows it."""
    return f"({', '.join(f'{value + 0.0:.8g}' for value in point)})"

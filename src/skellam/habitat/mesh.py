"""A habitat as plain arrays: a mesh of segments or triangles, with its named parts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from skellam.arrays import Floats, Indices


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

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])


def cell_measures(points: Floats, cells: Indices) -> Floats:
    """The length or area of each cell."""
    a = points[cells[:, 1]] - points[cells[:, 0]]
    if cells.shape[1] == 2:
        return np.abs(a[:, 0])
    b = points[cells[:, 2]] - points[cells[:, 0]]
    return np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2

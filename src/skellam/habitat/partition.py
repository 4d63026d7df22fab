"""Shares a mesh among ranks, by recursive bisection of its nodes.

A rank gets the nodes that it owns and every cell that touches one. The overlap lets it assemble
its own rows of any form with no communication.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from skellam.arrays import Floats, Indices
from skellam.habitat.mesh import Habitat


@dataclass(frozen=True)
class Patch:
    """One rank's share of a habitat, with its own numbering of vertices and cells."""

    points: Floats
    cells: Indices
    ids: Indices
    """Each vertex's number in the whole habitat."""
    owners: Indices
    facets: tuple[Indices, ...]
    regions: Mapping[str, Indices]


def patches(
    habitat: Habitat, facets: Sequence[Indices], count: int, reorder: bool
) -> Iterator[Patch]:
    """The patch of each rank in turn. With `reorder`, neighbours get nearby numbers."""
    size = len(habitat.points)
    if count == 1 and not reorder:
        owners = np.zeros(size, np.int32)
        yield Patch(
            habitat.points, habitat.cells, np.arange(size), owners, tuple(facets), habitat.regions
        )
        return
    owners = np.empty(size, np.int32)
    _bisect(habitat.points, np.arange(size), range(count), owners)
    position = _positions(habitat) if reorder else np.arange(size)
    local = np.empty(size, np.int64)
    for rank, chosen in enumerate(_touching(habitat.cells, owners, count)):
        if reorder:
            chosen = chosen[np.argsort(position[habitat.cells[chosen, 0]], kind="stable")]
        cells = habitat.cells[chosen]
        used = np.zeros(size, bool)
        used[cells] = True
        ids = np.flatnonzero(used)
        ids = ids[np.lexsort((position[ids], owners[ids] != rank))]
        local[ids] = np.arange(len(ids))
        yield Patch(
            habitat.points[ids],
            local[cells],
            ids,
            owners[ids],
            tuple(local[group[(owners[group] == rank).any(axis=1)]] for group in facets),
            {name: np.flatnonzero(np.isin(chosen, some)) for name, some in habitat.regions.items()},
        )


def _bisect(points: Floats, members: Indices, ranks: range, owners: Indices) -> None:
    if len(ranks) == 1 or len(members) == 0:
        owners[members] = ranks[0]
        return
    # A tie goes to the last axis, which keeps the rows of a rectangle whole.
    extent = [np.ptp(points[members, axis]) for axis in range(points.shape[1])]
    axis = len(extent) - 1 - int(np.argmax(extent[::-1]))
    members = members[np.argsort(points[members, axis], kind="stable")]
    half = len(ranks) // 2
    cut = -(-len(members) * half // len(ranks))
    _bisect(points, members[:cut], ranks[:half], owners)
    _bisect(points, members[cut:], ranks[half:], owners)


def _touching(cells: Indices, owners: Indices, count: int) -> Iterator[Indices]:
    """The cells that touch each rank's nodes. A rank with no node still gets one to work on."""
    ranks = owners[cells]
    is_new = np.ones(ranks.shape, bool)
    for corner in range(1, ranks.shape[1]):
        for earlier in range(corner):
            is_new[:, corner] &= ranks[:, corner] != ranks[:, earlier]
    numbers, rank_of = np.nonzero(is_new)[0], ranks[is_new]
    numbers = numbers[np.argsort(rank_of, kind="stable")]
    for chosen in np.split(numbers, np.cumsum(np.bincount(rank_of, minlength=count))[:-1]):
        yield chosen if len(chosen) else np.zeros(1, np.int64)


def _positions(habitat: Habitat) -> Indices:
    """An order in which neighbours are close, for the cache, and in which nodes with equally many
    neighbours come in stretches, so that the processor can foresee the length of each row."""
    along = np.empty(len(habitat.points), np.int64)
    along[np.argsort(_z_order(habitat.points), kind="stable")] = np.arange(len(along))
    if habitat.dimension == 1:
        return along
    degree = np.minimum(np.bincount(habitat.cells.ravel()), 15)
    return np.asarray((along >> 8 << 4 | degree) << 8 | along & 255)


def _z_order(points: Floats) -> Indices:
    """Each point's place along Morton's space-filling curve."""
    scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    bits = (scaled * (2**30 - 1)).astype(np.int64)
    for shift in (16, 8, 4, 2, 1):
        mask = sum(1 << bit for bit in range(62) if bit // shift % 2 == 0)
        bits = (bits | bits << shift) & mask
    key: Indices = bits[:, 0] | bits[:, -1] << 1
    return key

"""Joins the pieces that the ranks wrote into one mesh, with each node once."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skellam.arrays import Floats, Indices
from skellam.results.reading import piece_files, read_arrays, read_pieces


@dataclass(frozen=True)
class Join:
    """The whole mesh, and where its nodes stand among those of the pieces, laid end to end."""

    points: Floats
    cells: Indices
    kept: Indices
    """One stored copy of each node."""
    nodes: Indices
    """The node that each stored one is a copy of."""

    def fits(self, stored: Floats) -> bool:
        """Whether all copies of a node have the same densities."""
        return len(self.kept) == len(self.nodes) or np.array_equal(
            stored[:, self.kept[self.nodes]], stored, equal_nan=True
        )


def stored_values(frame: Path, names: Sequence[str]) -> Floats:
    """Shape (names, stored nodes)."""
    return np.hstack([read_arrays(path, "PointData", names) for path in piece_files(frame)])


def join(frame: Path, witnesses: Floats) -> Join:
    """Nodes are in order of position: by y, and then by x.

    The two banks of a slit share their places, but not their densities. So nodes are merged only
    if they lie in different pieces, and agree in every row of `witnesses`.
    """
    meshes = [(piece.points, piece.cells) for piece in read_pieces(frame)]
    sizes = [len(points) for points, _ in meshes]
    starts = np.cumsum([0, *sizes[:-1]])
    cells = np.concatenate([c + start for (_, c), start in zip(meshes, starts, strict=True)])
    points = np.concatenate([points for points, _ in meshes])
    piece = np.repeat(np.arange(len(sizes)), sizes)

    order = np.lexsort((piece, *points.T))
    same_place = (points[order[1:]] == points[order[:-1]]).all(axis=1)
    # Only the few nodes that share a place are sorted by their densities too.
    shared = np.flatnonzero(np.append(same_place, False) | np.append(False, same_place))
    some = order[shared]
    order[shared] = some[np.lexsort((piece[some], *witnesses[:, some], *points[some].T))]
    pairs = np.flatnonzero(same_place)
    a, b = order[pairs], order[pairs + 1]
    is_new = np.ones(len(order), bool)
    is_new[pairs + 1] = (piece[a] == piece[b]) | (witnesses[:, a] != witnesses[:, b]).any(axis=0)

    nodes = np.empty_like(order)
    nodes[order] = np.cumsum(is_new) - 1
    whole = Join(points[order[is_new]], nodes[cells], order[is_new], nodes)
    # Every frame shares these two.
    whole.points.flags.writeable = whole.cells.flags.writeable = False
    return whole

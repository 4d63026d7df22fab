"""Reads a run folder."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from skellam.arrays import Floats
from skellam.case.checked import Case
from skellam.case.load import load
from skellam.errors import InputError
from skellam.results.files import read_json
from skellam.results.folder import CASE, SUMMARY
from skellam.results.frames import list_frames, read_pieces
from skellam.results.series import read_series
from skellam.results.vtu import CELL_TYPES, Piece

FORMAT = 1


class Run:
    """The results in a run folder, from `skellam.run` or `skellam.open_run`.

    Frames are numbered from 0, the start; -1 is the last. Nothing here is collective.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = read_json(folder / SUMMARY, FORMAT)
        """The contents of `summary.json`."""

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(self.summary["species"])

    @cached_property
    def case(self) -> Case:
        return load(self.folder / CASE)

    @cached_property
    def series(self) -> dict[str, Floats]:
        """The columns of `series.csv`."""
        return read_series(self.folder)

    @cached_property
    def _frames(self) -> list[tuple[float, Path]]:
        return list_frames(self.folder)

    @property
    def times(self) -> Floats:
        """The time of each frame."""
        return np.array([t for t, _ in self._frames])

    def frame_file(self, number: int) -> Path:
        if not -len(self._frames) <= number < len(self._frames):
            raise InputError(f"{self.folder}: has {len(self._frames)} frames, so no frame {number}")
        return self._frames[number][1]

    def frame(self, number: int = -1) -> Piece:
        """A frame as NumPy arrays: `points`, `cells`, and `values` by species.

        The ranks' pieces are joined, with each node once and in order of position.
        """
        pieces = list(read_pieces(self.frame_file(number)))
        if pieces[0].dimension == 0:
            return pieces[0]
        starts = np.cumsum([0] + [len(piece.points) for piece in pieces])
        cells = np.concatenate([p.cells + start for p, start in zip(pieces, starts, strict=False)])
        points = np.concatenate([piece.points for piece in pieces])
        values = np.hstack([[piece.values[name] for name in self.species] for piece in pieces])
        # The two banks of a slit share their places, but not their densities.
        order = np.lexsort((*values, *points.T))
        both = np.vstack([points.T, values])[:, order]
        is_new = np.concatenate([[True], (both[:, 1:] != both[:, :-1]).any(axis=0)])
        renumbered = np.empty_like(order)
        renumbered[order] = np.cumsum(is_new) - 1
        kept = order[is_new]
        by_species = dict(zip(self.species, values[:, kept], strict=True))
        return Piece(points[kept], renumbered[cells], by_species)

    def mesh(self, number: int = -1) -> Any:
        """A frame as a `pyvista.UnstructuredGrid`, with a point array for each species."""
        import pyvista

        frame = self.frame(number)
        kind = CELL_TYPES[frame.dimension, frame.cells.shape[1]]
        points = np.pad(frame.points, ((0, 0), (0, 3 - frame.dimension)))
        grid = pyvista.UnstructuredGrid({kind: np.array(frame.cells)}, points)
        grid.point_data.update({name: np.array(row) for name, row in frame.values.items()})
        return grid

    def __repr__(self) -> str:
        return f"<skellam.Run {self.folder}: {self.status} at t = {self.summary['t']:g}>"


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open the folder that a run wrote."""
    if not os.path.exists(Path(folder, SUMMARY)):  # noqa: PTH110 (Path's raises if too long)
        raise InputError(f"{folder}: not a run folder: it has no {SUMMARY}")
    return Run(Path(folder))

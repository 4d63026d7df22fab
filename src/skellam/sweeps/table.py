"""The outcomes as a table: `sweep.csv`, and the result of `skellam.sweep`."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from skellam.sweeps.axes import Grid
from skellam.sweeps.outcome import Figure, Outcome

type Row = dict[str, Figure]


@dataclass(frozen=True, repr=False)
class Sweep:
    """The results of `skellam.sweep`."""

    folder: Path
    rows: list[Row]
    """The rows of `sweep.csv`, with numbers as numbers and None for an empty figure."""

    def __repr__(self) -> str:
        return f"<skellam.Sweep {self.folder}: {len(self.rows):,} points>"


def header(grid: Grid, figures: Sequence[str]) -> list[str]:
    others = ["outcome", "survivors", *figures, "note"]
    keys = (f"parameters.{axis.key}" if axis.key in others else axis.key for axis in grid.axes)
    return [*keys, *others]


def tabulate(grid: Grid, figures: Sequence[str], outcomes: Mapping[int, Outcome]) -> list[Row]:
    names, rows = header(grid, figures), []
    for point, outcome in sorted(outcomes.items()):
        cells: list[Figure] = [*grid.setting(point).values(), outcome.kind, outcome.survivors]
        cells += [*map(outcome.figures.get, figures), outcome.note]
        rows.append(dict(zip(names, cells, strict=True)))
    return rows


def as_csv(names: Sequence[str], rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()

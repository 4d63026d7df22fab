"""The picture of a run's final state."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from skellam.results.frames import read_pieces
from skellam.results.run import Run
from skellam.views import style
from skellam.views.pixels import Brush, Canvas


def final_picture(run: Run, path: Path) -> None:
    """Maps in 2D, profiles in 1D, and the whole orbit of an ODE."""
    if run.summary["mode"] == "ode":
        drawing, when = _orbit(run), ""
    else:
        flat = next(read_pieces(run.frame_file(-1))).dimension == 2
        drawing, when = _maps(run) if flat else _profiles(run), f", t = {run.times[-1]:g}"
    drawing.suptitle(style.plain(run.case.title + when), wrap=True)
    style.save(drawing, path)


def _orbit(run: Run) -> Figure:
    drawing = style.figure()
    axes = drawing.subplots()
    for i, name in enumerate(run.species):
        means = run.series[f"{name}.mean"]
        axes.plot(run.series["t"], means, color=style.colour(i), label=style.plain(name))
    axes.set(xlabel="t", ylabel="density")
    style.open_frame(axes)
    drawing.legend(loc="outside right center", frameon=False, ncols=1 + len(run.species) // 16)
    return drawing


def _profiles(run: Run) -> Figure:
    count = len(run.species)
    columns = math.ceil(count / 5)
    rows = math.ceil(count / columns)
    drawing = style.figure(6.4 * math.sqrt(columns), 1.6 + 1.6 * rows)
    panels = [drawing.add_subplot(rows, columns, i + 1) for i in range(count)]
    frame = run.frame()
    # Cell by cell, so that separate stretches of habitat stay separate.
    path = frame.cells[:, [0, 2, 1] if frame.degree == 2 else [0, 1]]
    gaps = np.full((len(path), 1), np.nan)
    for i, (name, axes) in enumerate(zip(run.species, panels, strict=True)):
        x, u = (
            np.hstack([v[path], gaps]).ravel() for v in (frame.points[:, 0], frame.values[name])
        )
        axes.plot(x, u, color=style.colour(i), solid_capstyle="round")
        axes.set_ylabel(style.plain(name))
        axes.set_ylim(*_limits(run, name, margin=0.05))
        if i >= count - columns:
            axes.set_xlabel(style.plain(run.case.coordinates[0]))
        style.open_frame(axes)
    return drawing


def _maps(run: Run) -> Figure:
    last, count = run.frame_file(-1), len(run.species)
    corners = np.array([f(p.points, axis=0) for p in read_pieces(last) for f in (np.min, np.max)])
    canvas = Canvas.over(corners.min(axis=0), corners.max(axis=0), 700 if count <= 6 else 400)
    images = {name: canvas.blank() for name in run.species}
    for piece in read_pieces(last):
        brush = Brush(canvas, piece)
        for name, image in images.items():
            brush.paint(image, piece.values[name])

    shape = canvas.rows / canvas.columns
    columns = min(count, math.ceil(math.sqrt(count * shape * 1.7)))
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    width = 4.4 / max(shape, 1) if shape > 0.4 else 7.0
    drawing = style.figure(columns * (width + 1.6), rows * (width * shape + 0.9) + 0.4)
    x, y = map(style.plain, run.case.coordinates)
    for i, (name, image) in enumerate(images.items()):
        axes = drawing.add_subplot(rows, columns, i + 1)
        low, high = _limits(run, name)
        shown = axes.imshow(
            image, style.COLOUR_MAP, vmin=low, vmax=high, origin="lower", extent=canvas.extent
        )
        axes.set(title=style.plain(name), xlabel=x, ylabel=y)
        axes.set_box_aspect(shape)
        axes.set_aspect("auto")
        drawing.colorbar(shown, axes.inset_axes((1 + 0.12 / width, 0, 0.16 / width, 1)))
    return drawing


def _limits(run: Run, name: str, margin: float = 0.0) -> tuple[float, float]:
    """The species' range, widened if need be so that rounding does not look like a pattern."""
    low, high = (run.summary["species"][name][key] for key in ("min", "max"))
    if high - low < 1e-6 * max(abs(low), abs(high)) or high == low:
        spread = 0.05 * abs(high) or 1.0
        return low - spread, high + spread
    return low - margin * (high - low), high + margin * (high - low)

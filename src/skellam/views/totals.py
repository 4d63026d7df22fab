"""The columns of `series.csv` over time: totals, densities and the Lyapunov functional."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from skellam.arrays import Floats
from skellam.views import panels, style
from skellam.views.curves import outline
from skellam.views.selection import Selection, padded, span

_MOST_ROWS = 6
_MOST_NAMED = 28
_MOST_PLACES = 6
# Curves whose peaks differ by more than this factor do not share a linear axis.
_ALIKE = 30


def draw_totals(chosen: Selection) -> Figure:
    peaks = np.array([np.abs(chosen.column(f"{name}.mean")).max() for name in chosen.species])
    alike = peaks.max() <= _ALIKE * peaks[peaks > 0].min(initial=np.inf)
    if len(chosen.species) > _MOST_ROWS or (alike and not chosen.dimension):
        drawing = _together(chosen, alike)
    else:
        drawing = _apart(chosen)
    style.headline(drawing, chosen.run.case.title, chosen.unfinished)
    return drawing


def _curve(axes: Any, chosen: Selection, values: Floats, **look: Any) -> None:
    marker = "o" if len(values) == 1 else ""
    axes.plot(*outline(chosen.times, values, 9000), marker=marker, **look)
    axes.margins(x=0)
    style.open_frame(axes)


def _fit(axes: Any) -> None:
    """So that the rounding errors of a conserved total do not fill the panel."""
    axes.set_ylim(padded(span(np.array(axes.dataLim.intervaly))))


def _together(chosen: Selection, alike: bool) -> Figure:
    count, measure = len(chosen.species), chosen.run.summary["measure"] if chosen.dimension else 1
    drawing, (axes,) = panels.grid(1, 1, 6.6 + 1.2 * (14 < count <= _MOST_NAMED), 3.6, "t")
    shades = ScalarMappable(Normalize(-0.5, count - 0.5), colormaps[style.COLOUR_MAP])
    curves = [measure * chosen.column(f"{name}.mean") for name in chosen.species]
    for i, (name, values) in enumerate(zip(chosen.species, curves, strict=True)):
        look = style.line(i) if count <= _MOST_NAMED else {"color": shades.to_rgba(i), "lw": 0.8}
        _curve(axes, chosen, values, label=style.label(name), **look)
    axes.set_ylabel("total over the habitat" if chosen.dimension else "density")
    if not alike and np.min(curves) >= 0:
        axes.set_yscale("log", nonpositive="mask")
        floor = 1e-6 * min(values.max() for values in curves if values.max() > 0)
        axes.set_ylim(max(axes.get_ylim()[0], floor), 2 * np.max(curves))
    else:
        _fit(axes)
    if count <= _MOST_NAMED:
        drawing.legend(loc="outside right center", frameon=False, ncols=math.ceil(count / 14))
    else:
        named = np.linspace(0, count - 1, 10).round().astype(int)
        bar = drawing.colorbar(shades, ax=axes, label="species")
        bar.set_ticks(named.tolist(), labels=[style.label(chosen.species[i]) for i in named])
    return drawing


def _apart(chosen: Selection) -> Figure:
    """A row for each species: in space, its totals on the left and its densities on the right."""
    count, columns = len(chosen.species), 2 if chosen.dimension else 1
    width = 6.4 if columns == 1 else 4.4
    drawing, grid = panels.grid(count * columns, columns, width, 1.3 + 1.8 / count, "t")
    for i, name in enumerate(chosen.species):
        axes, *others = grid[i * columns : (i + 1) * columns]
        axes.set_ylabel(style.label(name))
        mean = chosen.column(f"{name}.mean")
        if not others:
            _curve(axes, chosen, mean, **style.line(i))
            continue
        _curve(axes, chosen, chosen.run.summary["measure"] * mean, label="habitat", **style.line(0))
        _places(axes, chosen, f"{name}.total.")
        _densities(others[0], chosen, name)
    for axes in grid:
        _fit(axes)
    for axes, title in zip(grid, ("total", "density") if chosen.dimension else (), strict=False):
        entries = len(axes.get_legend_handles_labels()[0])
        if entries == 1:
            axes.set_title("total over the habitat", fontsize="medium")
            continue
        axes.legend(
            title=title, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False,
            fontsize="small",
        )  # fmt: skip
    return drawing


def _densities(axes: Any, chosen: Selection, name: str) -> None:
    _curve(axes, chosen, chosen.column(f"{name}.mean"), label="mean", **style.line(0))
    low, high = (chosen.column(f"{name}.{end}") for end in ("min", "max"))
    axes.fill_between(
        chosen.times, low, high, color=style.colour(0), alpha=0.18, lw=0, label="least to greatest",
        rasterized=len(low) > 5000,
    )  # fmt: skip
    _places(axes, chosen, f"{name}.at.")


def _places(axes: Any, chosen: Selection, prefix: str) -> None:
    """The curves of the first few regions or probes."""
    keys = [key for key in chosen.run.series if key.startswith(prefix)]
    for i, key in enumerate(keys[:_MOST_PLACES], 1):
        label = style.label(key.removeprefix(prefix))
        _curve(axes, chosen, chosen.column(key), label=label, lw=1, **style.line(i))


def draw_lyapunov(chosen: Selection) -> Figure:
    """On a logarithmic axis too, where exponential convergence is a straight line."""
    values = chosen.column("lyapunov")
    is_positive = bool((values[np.isfinite(values)] > 0).any())
    drawing, grid = panels.grid(1 + is_positive, 1 + is_positive, 4.2, 3.0, "t")
    for axes in grid:
        _curve(axes, chosen, values, color=style.colour(0))
        axes.set_ylabel("Lyapunov " + ("functional" if chosen.run.case.domain else "function"))
    if is_positive:
        grid[1].set_yscale("log", nonpositive="mask")
    style.headline(drawing, chosen.run.case.title, chosen.unfinished)
    return drawing

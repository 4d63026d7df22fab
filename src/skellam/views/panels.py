"""Grids of panels, and their colour bars."""

import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from skellam.views import style


def columns_for(count: int, shape: float) -> int:
    """How many panels of this height over width to set side by side, for a figure like a page."""
    if count <= 3 and shape > 0.5:
        return count
    columns = min(count, max(1, round(math.sqrt(1.6 * count * shape))))
    return math.ceil(count / math.ceil(count / columns))


def grid(count: int, columns: int, width: float, height: float, x: str) -> tuple[Figure, list[Any]]:
    """Panels that take up `width` by `height` inches each. The lowest ones label the `x` axis."""
    rows = math.ceil(count / columns)
    drawing = style.figure(columns * width + 0.5, rows * height + 0.9)
    places = drawing.add_gridspec(rows, columns)
    panels = [drawing.add_subplot(places[i]) for i in range(count)]
    for i, axes in enumerate(panels):
        style.whole_numbers(axes)
        if i >= count - columns:
            axes.set_xlabel(style.label(x))
        else:
            axes.tick_params(labelbottom=False)
            axes.xaxis.get_offset_text().set_visible(False)
    return drawing, panels


def legend_below(drawing: Figure, panels: list[Any], columns: int) -> None:
    """One legend for all panels, with each label once."""
    entries = {t: h for a in panels for h, t in zip(*a.get_legend_handles_labels(), strict=True)}
    look: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": "small"}
    drawing.legend(entries.values(), entries, loc="outside lower center", **look)


def colour_bar(axes: Any, shown: Any, width: float, clipped: bool, name: str = "") -> None:
    """To the right of a panel that is about `width` inches wide, and exactly as high."""
    place = axes.inset_axes((1 + 0.1 / width, 0, 0.13 / width, 1))
    ticks = MaxNLocator("auto", steps=[1, 2, 5, 10])
    extend = "both" if clipped else "neither"
    axes.figure.colorbar(shown, place, label=style.label(name), ticks=ticks, extend=extend)
    place.yaxis.get_major_formatter().set_useOffset(False)
    place.ticklabel_format(axis="y", useMathText=True, scilimits=(-3, 5))
    place.yaxis.set_offset_position("left")
    place.yaxis.OFFSETTEXTPAD = 8

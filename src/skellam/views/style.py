"""The look that all figures share. Nothing here needs a display."""

import re
import warnings
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from skellam.results.files import replacing

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
COLOUR_MAP = "viridis"
DPI = 150


def figure(width: float = 6.4, height: float = 4.4) -> Figure:
    """In inches."""
    return Figure(figsize=(width, height), dpi=DPI, layout="constrained")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def plain(text: str) -> str:
    """A user's text, such that matplotlib shows it as typed and never as a formula."""
    text = re.sub(r"[\x00-\x09\x0b-\x1f]", " ", text).replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return f" {text}" if text.startswith("_") else text


def open_frame(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)


def save(drawing: Figure, path: Path) -> None:
    """In the format of the path's suffix, with text kept as text in SVG and PDF."""
    with rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        with replacing(path) as file:
            drawing.savefig(file, format=path.suffix[1:])

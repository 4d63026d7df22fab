"""The curves in a plane of densities on which one rate is zero."""

from collections.abc import Callable

import contourpy
import numpy as np
from numpy.typing import NDArray

from skellam.arrays import Floats
from skellam.views.selection import Range

type Rate = Callable[[Floats, Floats], Floats]

_LINES = 240


def nullcline(rate: Rate, across: Range, up: Range) -> Floats:
    """Rows (x, y), with a row of NaN between separate curves."""
    # The grid avoids the edges, where a rate that has its density as a factor vanishes.
    shares = np.clip(np.linspace(0, 1, _LINES), 1e-7, 1 - 1e-7)
    x, y = (low + (high - low) * shares for low, high in (across, up))
    rates = np.ma.masked_invalid(rate(*np.meshgrid(x, y)))
    if not np.ma.any(rates):
        return np.empty((0, 2))
    curves = [np.asarray(c) for c in contourpy.contour_generator(x, y, rates).lines(0.0)]
    gap = np.full((1, 2), np.nan)
    points = np.vstack([gap, *(part for curve in curves for part in (curve, gap))])
    sides = np.array([across[1] - across[0], up[1] - up[0]])
    points[~_is_root(rate, points, sides)] = np.nan
    edges = [np.column_stack([np.full_like(y, end), y]) for end in across]
    edges += [np.column_stack([x, np.full_like(x, end)]) for end in up]
    still = [edge[[0, -1]] for edge in edges if (rate(*edge.T) == 0).all()]
    return np.vstack([points, *(part for edge in still for part in (edge, gap))])


def _is_root(rate: Rate, points: Floats, sides: Floats) -> NDArray[np.bool_]:
    """A rate also changes sign at a pole or a jump, but there a Newton step leads far away."""
    step = 1e-8
    with np.errstate(all="ignore"):
        value = rate(*points.T)
        slopes = [(rate(*(points + step * shift).T) - value) / step for shift in np.diag(sides)]
        move = -value * np.array(slopes) / np.sum(np.square(slopes), axis=0)
        after = rate(*(points + 0.5 * move.T * sides).T)
        # Half a step halves the value near a root, and leaves two thirds of it near a pole.
        is_near = np.hypot(*move) < 2 / _LINES
        halves = ~(np.abs(after) > 0.62 * np.abs(value)) | (np.hypot(*move) < 1e-6)
    return np.asarray((value == 0) | (is_near & halves))

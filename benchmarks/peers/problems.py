"""The benchmark's cases as a user of another tool would write them, with no help from Skellam.

The rates use arithmetic alone, so they serve for NumPy, Numba, SymPy and UFL.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Problem:
    rates: Callable
    start: Callable
    end: float
    diffusion: tuple[float, ...] = ()
    potential: Callable | None = None
    """phi, where the transport is laplace(phi)."""
    side: float = 0.0
    """Of the square; 0 where the mesh comes from a file."""
    cells: int = 0


def plankton(u, v):
    grazing = u * v / (u + 0.4)
    return u * (1 - u) - grazing, 2 * grazing - 0.6 * v


def plankton_start(x, y):
    u = 6 / 35 - 2e-7 * (x - 0.1 * y - 225) * (x - 0.1 * y - 675)
    return u, 116 / 245 - 3e-5 * (x - 450) - 1.2e-4 * (y - 150)


def turing(u, v):
    return u * ((35 + 16 * u - u * u) * (1 / 9) - v), v * (u - 1 - 0.4 * v)


def turing_start(x, y):
    k = np.pi / 20
    u = 5 + 0.5 * np.cos(7 * k * x) * np.cos(9 * k * y) + 0.3 * np.cos(12 * k * x)
    return u, np.full_like(x, 10.0)


def competition(u, v):
    return u * (5 - 3 * u - v), v * (2 - u - 3 * v)


def motility(u, v):
    return (0.01 + 3 * v) * u, 0.01 * v


def lake_start(x, y):
    ripple = np.cos(2 * np.pi * x) * np.cos(np.pi * y)
    return 13 / 8 + 0.1 * ripple, 1 / 8 - 0.05 * ripple


def handling(u, s, h):
    caught = u * s / 0.4
    exchange = 1e4 * (caught - h)
    return u * (1 - u) - caught, 2 * h - 0.6 * s - exchange, exchange - 0.6 * h


def invasion_start(x, y):
    spot = np.exp(-((x - 20) ** 2 + (y - 25) ** 2) / 50)
    return np.ones_like(x), 0.2 * spot, 0.5 * spot


PROBLEMS = {
    "plankton-spirals": Problem(plankton, plankton_start, 150, (1, 1), side=400, cells=400),
    "turing-patches": Problem(turing, turing_start, 20, (0.0125, 1), side=20, cells=256),
    "skt-lake": Problem(competition, lake_start, 5, potential=motility),
    "stiff-predation": Problem(handling, invasion_start, 15, (1, 1, 0.1), side=60, cells=255),
}

"""The benchmark's formulas, apart from any clock."""

import math
from collections.abc import Sequence

import numpy as np

ACCURACY = 1e-3


def relative_error(state: np.ndarray, converged: np.ndarray) -> float:
    """In L2, over all species. Both come scaled by the square root of each node's area."""
    error = float(np.linalg.norm(state - converged) / np.linalg.norm(converged))
    return error if math.isfinite(error) else math.inf


def scaled_for_l2(points: np.ndarray, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Nodal values on triangles, with shape (species, nodes), times the root of the lumped mass."""
    a, b = (points[cells[:, corner]] - points[cells[:, 0]] for corner in (1, 2))
    thirds = np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 6
    return values * np.sqrt(np.bincount(cells.ravel(), np.repeat(thirds, 3), len(points)))


def projected(
    wall: float, step_seconds: Sequence[float], iterations: Sequence[int], total: float
) -> float:
    """The time of a process that needs `total` nonlinear iterations, from its first few steps.

    Start-up is counted once, and so is the first step, which holds work that is not repeated.
    """
    each = sum(step_seconds[1:]) / sum(iterations[1:])
    return wall + each * (total - sum(iterations))


def network_seconds(
    ranks: int, exchanges: float, reductions: float, neighbours: int, halo_bytes: float,
    latency: float, bandwidth: float,
) -> float:  # fmt: skip
    """What a network adds to a step, with no overlap. A reduction goes up a tree and down again."""
    exchange = neighbours * latency + halo_bytes / bandwidth
    return exchanges * exchange + reductions * 2 * math.ceil(math.log2(ranks)) * latency

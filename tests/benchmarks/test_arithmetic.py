import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

FILE = Path(__file__).parents[2] / "benchmarks" / "harness" / "arithmetic.py"
arithmetic = SimpleNamespace(**runpy.run_path(str(FILE)))


def test_a_projection_counts_start_up_and_the_first_step_once():
    # 4 s to start, a first step of 3 s with 3 iterations, and 97 more iterations at 0.5 s.
    whole = arithmetic.projected(4 + 3 + 1 + 1.5, [3, 1, 1.5], [3, 2, 3], total=100)
    assert whole == pytest.approx(4 + 3 + 97 * 0.5)


def test_the_error_weighs_each_node_by_its_area():
    # Triangles of areas 1/2 and 3/2; the last node has a third of the second, a quarter of all.
    points, cells = np.array([[0, 0], [1, 0], [0, 1], [2, 2]]), np.array([[0, 1, 2], [1, 2, 3]])
    states = np.array([[1, 1, 1, 1.1]]), np.ones((1, 4))
    scaled = [arithmetic.scaled_for_l2(points, cells, state) for state in states]
    assert arithmetic.relative_error(*scaled) == pytest.approx(0.05)
    assert arithmetic.relative_error(scaled[0] * np.nan, scaled[1]) == np.inf


def test_the_network_adds_each_exchange_and_each_reduction():
    # 4 exchanges of 6 x 2 + 1,000/500, and 2 reductions of 10 levels, up and down, at 2 each.
    assert arithmetic.network_seconds(1000, 4, 2, 6, 1000, latency=2, bandwidth=500) == 56 + 80

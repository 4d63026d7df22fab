import numpy as np
import pytest

from skellam import InputError
from skellam.sweeps.axes import parse_vary, read_grid


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("0.1:0.5:5", (0.1, 0.2, 0.3, 0.4, 0.5)),
        ("1e-2:100:5:log", (0.01, 0.1, 1, 10, 100)),
        (" -1 : 1 : 2 ", (-1, 1)),
        ("3, 1, 2.5", (1, 2.5, 3)),
        ("2:2:1", (2,)),
        (np.arange(3), (0, 1, 2)),
    ],
)
def test_an_axis_has_the_values_that_one_would_type(given, values):
    assert read_grid({"K": given}).axes[0].values == values


def test_the_last_axis_runs_fastest():
    grid = read_grid({"a": [1, 2], "b": [3, 4, 5]})
    assert [tuple(grid.setting(p).values()) for p in (0, 1, 5)] == [(1, 3), (1, 4), (2, 5)]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["K=3:1:5"], "reversed; write 1:3:5"),
        (["K=1:1:5"], "is empty"),
        (["K=1:2:0"], "whole number"),
        (["K=1:2:2.5"], "whole number"),
        (["K=1:2:1"], "two or more"),
        (["K=1:2"], "P=A:B:N"),
        (["K"], "P=A:B:N"),
        (["K="], "not a number"),
        (["K=1:inf:3"], "finite"),
        (["K=0:1:3:log"], "above 0"),
        (["K=1,1"], "twice"),
        (["K=1", "K=2"], "varied twice"),
        (["K=1", "parameters.K=2"], "varied twice"),
        (["a=1", "b=1", "c=1"], "one or two"),
        (["a=0:1:2000", "b=0:1:2000"], "limit"),
    ],
)
def test_a_bad_range_is_explained(texts, message):
    with pytest.raises(InputError, match=message):
        read_grid(parse_vary(texts))

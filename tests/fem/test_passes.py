import numpy as np
import pytest

import skellam

SCRIPT = """
import sys, numpy as np, skellam
from skellam.fem.passes import Schedule
case = skellam.load("turing-patches", **{
    "domain.cells": [40, 900], "time.end": 0.02, "time.frames": 1, "time.method": sys.argv[1],
    "boundary.left.u.value": 4, "initial.v": "10 + noise()", "output.pictures": False,
})
skellam.run(case, "together")
Schedule.allow_wavefront = lambda *arguments: None
skellam.run(case, "one-by-one")
"""


@pytest.mark.parametrize(("method", "ranks"), [("rkc", 1), ("rk4", 2), ("rkc", 2)])
def test_passes_that_sweep_together_give_what_they_give_one_by_one(python, tmp_path, method, ranks):
    python.run("-c", SCRIPT, method, ranks=ranks)
    together, apart = (
        skellam.open_run(tmp_path / name).mesh() for name in ("together", "one-by-one")
    )
    assert np.ptp(together["v"]) > 0.01
    assert together["v"] == pytest.approx(apart["v"], rel=1e-12)

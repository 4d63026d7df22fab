"""Real ParaView reads what two ranks wrote: `make test-paraview`."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.external


def test_paraview_reads_the_right_values_at_the_right_times(on_two_ranks, exact):
    script = Path(__file__).with_name("paraview_probe.py")
    indexes = [folder / "fields.pvd" for folder in on_two_ranks.values()]
    command = [os.environ.get("PVPYTHON", "pvpython"), script, *indexes]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (result.returncode, result.stderr) == (0, "")

    for (dimension, degree), frames in zip(on_two_ranks, json.loads(result.stdout), strict=True):
        assert [frame["t"] for frame in frames] == [0, 1, 2, 3, 4]
        for frame in frames:
            assert frame["cells"] == {1: 5, 2: 24}[dimension]
            # The probe lies between nodes, so it also checks their order within a cell.
            for part, tolerance in (("nodes", 1e-9), ("probe", 1e-5)):
                x, y, _ = np.transpose(frame[part]["points"])
                for name, values in exact(frame["t"], x, y, degree).items():
                    assert frame[part][name] == pytest.approx(values, abs=tolerance)
            # A cell that both ranks wrote would count twice.
            assert frame["integral"]["v"] == pytest.approx([6 - frame["t"]])

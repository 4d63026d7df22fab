import os
import sys

import pytest


def states(output):
    return {line.split()[1]: line.split()[0] for line in output.splitlines() if line[0] != " "}


def test_a_sound_installation_passes_every_check(command):
    found = states(command("doctor").stdout)
    assert {found[name] for name in ("compiler", "MPI", "mpirun", "DOLFINx", "solver")} == {"ok"}


def test_it_says_what_to_install_when_all_is_missing(command, tmp_path):
    for name in ("mpi4py", "dolfinx_solver", "dolfinx"):
        (tmp_path / f"{name}.py").write_text(f"raise ModuleNotFoundError('No module named {name}')")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    output = command("doctor", env={"PYTHONPATH": path, "CC": "no-such-cc"}, status=1).stdout
    found = states(output)
    assert (found["compiler"], found["MPI"], found["DOLFINx"]) == ("failed", "failed", "skipped")
    assert "apt install gcc" in output and "Install DOLFINx" in output


def test_under_mpirun_it_checks_that_launch(command):
    (line,) = command("doctor", ranks=2).stdout.splitlines()
    assert "one job of 2 ranks on 1 host" in line


@pytest.mark.parametrize("limit", ["0", "nan"])
def test_the_time_limit_is_a_positive_number(command, limit):
    assert "positive number" in command("doctor", "--timeout", limit, status=2).stderr

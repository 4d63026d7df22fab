import os
import sys

import pytest

from skellam.doctor.stack import check_launchers
from skellam.doctor.toolchain import check_toolchain
from skellam.doctor.trial import attempt


@pytest.fixture
def mpirun(tmp_path, monkeypatch):
    """Puts a launcher with the given shell script first on the PATH."""

    def install(script):
        (tmp_path / "mpirun").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "mpirun").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        monkeypatch.setattr(sys, "prefix", str(tmp_path / "elsewhere"))

    return install


def test_a_launcher_of_separate_copies_is_named(mpirun, tmp_path):
    mpirun('shift 2; "$@" & "$@"; wait')
    (finding,) = check_launchers(120)
    assert finding.state == "failed"
    assert f"{tmp_path}/mpirun belongs to another MPI" in finding.text


def test_a_launcher_that_hangs_is_ended(mpirun, tmp_path):
    mpirun(f"echo $$ > '{tmp_path}/pid'; exec sleep 600")
    (finding,) = check_launchers(1)
    assert finding.state == "failed" and "time limit" in finding.text
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_a_compiler_that_fails_is_quoted(monkeypatch):
    monkeypatch.setenv("CC", "cc -fno-such-option")
    finding = next(check_toolchain(120))
    assert finding.state == "failed" and "-fno-such-option" in finding.text.partition(": ")[2]


def test_the_cause_of_a_traceback_is_its_last_error():
    script = "raise ValueError('the cause')"
    assert attempt([sys.executable, "-c", script], 120).cause == "ValueError: the cause"

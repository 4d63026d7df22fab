"""The image that `make test-image` builds."""

import json
import math
import os
import subprocess

import pytest

IMAGE = os.environ.get("SKELLAM_TEST_IMAGE")
pytestmark = [pytest.mark.external, pytest.mark.skipif(not IMAGE, reason="run `make test-image`")]

# u = exp(-t) + exp(-3t) cos x cos y
CASE = """
[reactions]
u = "-u"
[diffusion]
u = 1
[domain]
rectangle = [3.141592653589793, 3.141592653589793]
cells = [48, 48]
[initial]
u = "1 + cos(x)*cos(y)"
[time]
end = 1
frames = 2
rtol = 1e-6
"""


@pytest.fixture(scope="module")
def container():
    name = subprocess.check_output(["buildah", "from", "--pull-never", IMAGE], text=True).strip()
    yield name
    subprocess.run(["buildah", "rm", name], check=True, capture_output=True)


@pytest.fixture
def inside(container, tmp_path):
    """Runs a shell command in the image, with the test's folder as /data and a read-only home."""
    (tmp_path / "home").mkdir()
    for folder in (tmp_path, tmp_path / "home"):
        folder.chmod(0o777)

    def run(script):
        volumes = ["-v", f"{tmp_path}:/data", "-v", f"{tmp_path}/home:/home/skellam:ro"]
        command = ["buildah", "run", *volumes, container, "--", "timeout", "600", "sh", "-ec"]
        result = subprocess.run([*command, script], capture_output=True, text=True, check=False)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout + result.stderr

    return run


def test_the_user_is_not_root_and_cannot_write_at_home(inside):
    user, refusal = inside('id -u; touch "$HOME/file" 2>&1 || true').splitlines()
    assert user != "0" and "Read-only file system" in refusal


def test_the_build_leaves_no_pip_settings_behind(inside):
    assert inside("cat /etc/pip.conf /run/pip.pem 2>/dev/null || true") == ""


def test_the_doctor_finds_nothing_wrong(inside):
    assert {line.split()[0] for line in inside("skellam doctor").splitlines()} == {"ok"}


@pytest.mark.parametrize("degree", [1, 2])
def test_two_ranks_solve_a_case(inside, tmp_path, degree):
    (tmp_path / "heat.toml").write_text(CASE)
    messages = inside(f"mpirun -n 2 skellam run heat.toml --out run --set domain.degree={degree}")
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (summary["status"], summary["ranks"]) == ("done", 2)
    assert summary["species"]["u"]["max"] == pytest.approx(math.exp(-1) + math.exp(-3), rel=2e-3)
    assert (tmp_path / "run" / "final.png").exists()
    assert "/home" not in messages


def test_the_shipped_cases_run(inside, tmp_path):
    inside("mpirun -n 2 skellam run /opt/skellam/share/skellam/cases/ponds.toml --set time.end=1")
    assert json.loads((tmp_path / "runs/ponds/summary.json").read_text())["status"] == "done"

import os
import subprocess
import sys
import zipfile

import skellam


def test_a_wheel_runs_outside_the_checkout_alone_and_under_mpirun(python, tmp_path, request):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=request.config.rootpath, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    script = """
import sys, skellam.cli.main
assert skellam.__file__.startswith(sys.argv[1])
sys.exit(skellam.cli.main.main(["run", "fisher-kpp", "--overwrite", "--set", "time.frames=2"]))
"""
    path = os.pathsep.join([str(tmp_path / "site"), os.environ.get("PYTHONPATH", "")])
    for ranks in (1, 2):
        python.run("-c", script, tmp_path / "site", ranks=ranks, env={"PYTHONPATH": path})
        run = skellam.open_run(tmp_path / "runs" / "fisher-kpp")
        assert run.summary["ranks"] == ranks
        assert abs(run.summary["species"]["u"]["mean"] - 0.551057) < 1e-4
        assert (run.folder / "report.html").exists()


def test_every_exported_name_exists():
    assert all(callable(getattr(skellam, name)) for name in skellam.__all__)

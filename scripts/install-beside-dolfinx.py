"""Installs Skellam for a Python that has its own DOLFINx, from conda, Spack or the system.

A plain `pip install .` would add the PyPI build of DOLFINx, and with it a second MPI. pip cannot
leave out one dependency, so this installs the others and then Skellam alone.
"""

import argparse
import re
import subprocess
import sys
import tomllib
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def requirements(extras: list[str]) -> list[str]:
    wanted = [line for line in PROJECT["dependencies"] if not line.startswith("dolfinx-solver")]
    for extra in extras:
        wanted += PROJECT["optional-dependencies"][extra]
    # DOLFINx and PETSc were compiled against this NumPy, so pip must not replace it.
    return [*wanted, f"numpy=={version('numpy')}"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--extras", default="", help="for example gis or gis,dev")
    parser.add_argument("--editable", action="store_true", help="run from this source tree")
    parser.epilog = "Any other option goes to `pip install`."
    arguments, options = parser.parse_known_args()
    extras = re.findall(r"[^,\s]+", arguments.extras)
    for extra in set(extras) - set(PROJECT["optional-dependencies"]):
        parser.error(f'no extra "{extra}"; there are {", ".join(PROJECT["optional-dependencies"])}')
    if find_spec("dolfinx_solver"):
        parser.error(f"{sys.executable} has the PyPI build of DOLFINx; start a new environment")
    if not find_spec("dolfinx"):
        parser.error(
            f"{sys.executable} has no DOLFINx; activate its environment, or make a virtual one "
            "with `python3 -m venv --system-site-packages FOLDER` and use that one's Python"
        )
    try:
        wanted = requirements(extras)
    except PackageNotFoundError:
        parser.error(f"{sys.executable} has DOLFINx but no NumPy; load that too")

    pip = [sys.executable, "-m", "pip", "install", *options]
    itself = ["--no-deps", *["--editable"] * arguments.editable, str(ROOT)]
    return subprocess.call([*pip, *wanted]) or subprocess.call([*pip, *itself])


if __name__ == "__main__":
    sys.exit(main())

"""Tries each peer's back ends, steppers, steps and linear solvers, and prints their cost and error.

    python benchmarks/tune_peers.py [CASE...]

The best of each goes into harness/settings.py. Times are CPU seconds, so the machine need not be
idle. All of it takes about 20 minutes.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness.arithmetic import relative_error
from harness.jobs import lake_arrays
from harness.processes import Failure, measure, peer_command
from harness.report import figure, table
from harness.settings import CASES


@dataclass(frozen=True)
class Study:
    case: str
    script: str
    common: str
    trials: tuple[str, ...]
    """One with --stop is only timed."""
    converged: str = ""
    """By default py-pde's, which has the same stencil as FiPy and the stand-in."""


def study(case: str, script: str, common: str, trials: str, converged: str = "") -> Study:
    return Study(case, script, common, tuple(map(str.strip, trials.split(";"))), converged)


def linear(*solvers: str) -> str:
    return ";".join(f"--linear {solver}" for solver in solvers)


PLANKTON, TURING, SKT, STIFF = CASES
KRYLOV = linear("ilu", "bicgstab-ilu", "jacobi")
STUDIES = (
    study(PLANKTON, "with_pypde", "--backend jax", """--steps 600; --steps 480;
        --steps 450 --precision single; --steps 2400 --solver adams-bashforth;
        --steps 2400 --solver euler; --steps 450 --tolerance 1e-2"""),
    study(PLANKTON, "with_pypde", "--steps 450", """--form stencil; --form operator;
        --form strings; --form operator --backend numpy"""),
    study(TURING, "with_pypde", "--backend jax", """--steps 9500; --steps 9550 --precision single;
        --steps 13400 --solver euler; --steps 9500 --tolerance 1e-2"""),
    study(PLANKTON, "equivalent", "", """--steps 1500; --steps 3000 --sweeps 1;
        --steps 1500 --sweeps 2"""),
    study(TURING, "equivalent", "", """--steps 800; --steps 1150; --steps 1150 --scheme bdf2;
        --steps 1250 --sweeps 1; --steps 550 --sweeps 2; --steps 2400 --scheme euler --sweeps 1"""),
    study(TURING, "with_fipy", "--steps 1250 --stop 4", linear("cg", "gmres", "lu")),
    study(PLANKTON, "with_dolfinx", "--steps 6400 --stop 3", KRYLOV),
    study(TURING, "with_dolfinx", "--steps 1150 --stop 4", f"{KRYLOV}; {linear('mumps')}"),
    study(SKT, "with_dolfinx", "--mesh COARSE --linear lu", """--steps 20; --steps 40;
        --steps 30 --scheme bdf2; --steps 30 --scheme bdf2 --newton 1e-4;
        --steps 30 --scheme bdf2 --newton 0.5""", "--steps 200 --scheme bdf2 --newton 1e-4"),
    study(SKT, "with_dolfinx", "--mesh LAKE --steps 30 --scheme bdf2 --stop 2",
        linear("mumps", "lu", "bicgstab-ilu", "gamg")),
    study(STIFF, "with_dolfinx", "--cells 64 --linear ilu", """--steps 150; --steps 215;
        --steps 150 --scheme bdf2""", "--steps 600 --newton 1e-4"),
    study(STIFF, "with_dolfinx", "--steps 215 --stop 2", f"{KRYLOV}; {linear('mumps')}"),
)  # fmt: skip


def solve(script: str, case: str, flags: str) -> tuple[dict, np.ndarray]:
    scales = {"LAKE": 1, "COARSE": 6}
    command = [
        lake_arrays(scales[w]) if w in scales else w for w in peer_command(script, case, flags)
    ]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "state.npy")
        return measure([*command, "--out", out], cores=None), np.load(out)


def outcomes(study: Study):
    converged = None
    if study.converged:
        converged = solve(study.script, study.case, f"{study.common} {study.converged}")[1]
    elif "--stop" not in study.common:
        converged = solve("with_pypde", study.case, CASES[study.case].pypde_converged)[1]
    for flags in study.trials:
        try:
            sample, state = solve(study.script, study.case, f"{study.common} {flags}")
        except Failure as failure:
            yield [f"`{flags}`", str(failure).rpartition(" s: ")[2], "", "", ""]
            continue
        counts = sample.get("iterations")
        each = sum(sample["step_cpu"][1:]) / sum(counts[1:]) if counts else None
        yield [
            f"`{flags}`",
            "" if converged is None else f"{relative_error(state, converged):.1e}",
            figure(sample["cpu"]),
            figure(sample["stepping_cpu"]) if "stepping_cpu" in sample else "",
            f"{sum(counts)}, at {figure(each)} s" if counts else "",
        ]


if __name__ == "__main__":
    heads = ["Trial", "Time error", "Process (s)", "Stepping (s)", "Iterations"]
    for one in (one for one in STUDIES if one.case in (sys.argv[1:] or CASES)):
        print(table(f"{one.case}: {one.script} {one.common}", heads, outcomes(one)), flush=True)

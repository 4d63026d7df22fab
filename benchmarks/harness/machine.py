"""The hardware and the versions on which the figures were measured."""

import os
import platform
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

from harness.processes import PEERS_PYTHON, ROOT

_VERSIONS = """
import importlib.metadata as m, sys
found = {d.name.lower(): d.version for d in m.distributions()}
print(", ".join(f"{name} {found[name]}" for name in sys.argv[1:] if name in found))
"""


def _said(*command: object) -> str:
    try:
        done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    except OSError:
        return ""
    return done.stdout.strip()


def describe() -> dict[str, str]:
    pairs = (line.partition(":") for line in _said("lscpu").splitlines())
    cpu = {key.strip(): value.strip() for key, _, value in pairs}
    details = [f"{key} {cpu[key]}" for key in ("CPU family", "L2 cache", "L3 cache") if key in cpu]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    ours = ("skellam", "dolfinx-solver-real", "fenics-dolfinx", "numpy")
    peers = ("py-pde", "numba", "jax", "fipy", "numpy", "scipy")
    return {
        "Date": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        "Processor": ", ".join([cpu.get("Model name", platform.machine()), *details]),
        "Cores and memory": f"{len(os.sched_getaffinity(0))}, {memory:.0f} GiB",
        "Load at the start": Path("/proc/loadavg").read_text().split()[0],
        "Python": platform.python_version(),
        "Compiler": _said(os.environ.get("CC", "cc"), "--version").partition("\n")[0],
        "Commit": _said("git", "-C", ROOT, "describe", "--always", "--dirty"),
        "Skellam and the DOLFINx script": _said(sys.executable, "-c", _VERSIONS, *ours),
        "Other peers": _said(PEERS_PYTHON, "-c", _VERSIONS, *peers),
    }

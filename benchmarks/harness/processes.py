"""Runs one process on cores of its own, and measures it from outside."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

BENCHMARKS = Path(__file__).resolve().parents[1]
ROOT = BENCHMARKS.parent
BIN = Path(sys.executable).parent
PEERS_PYTHON = Path(os.environ.get("PEERS_VENV", ROOT / ".venv-peers"), "bin", "python")
STORE = ROOT / "build" / "bench"
"""Converged solutions and meshes, which outlive a run of the benchmark."""

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


class Failure(Exception):
    pass


def measure(
    command: Sequence[object],
    cores: int | None = 1,
    environment: Mapping[str, str] | None = None,
    timeout: float = 1800,
) -> dict:
    """A command's `wall` and `cpu` seconds and peak `memory`, and the JSON that it printed last.

    With no number of `cores`, it may run on any.
    """
    words = [str(word) for word in command]
    allowed = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=errors,
            env={**os.environ, **_ONE_THREAD, **(environment or {})},
            preexec_fn=lambda: os.sched_setaffinity(0, allowed[-cores:] if cores else allowed),
            start_new_session=True,
        )
        alarm = threading.Timer(timeout, os.killpg, (process.pid, signal.SIGKILL))
        alarm.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except KeyboardInterrupt:
            os.killpg(process.pid, signal.SIGKILL)
            raise
        finally:
            alarm.cancel()
        wall = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        errors.seek(0)
        if process.returncode:
            cause = errors.read().strip().splitlines()[-1:] or [f"status {process.returncode}"]
            raise Failure(f"{' '.join(words)}: after {wall:.0f} s: {cause[0]}")
        lines = [line for line in out.read().splitlines() if line.startswith("{")]
    figures = json.loads(lines[-1]) if lines else {}
    cpu = usage.ru_utime + usage.ru_stime
    return {"wall": wall, "cpu": cpu, "memory": usage.ru_maxrss * 1024, **figures}


def peer_command(script: str, case: str, flags: str) -> list[object]:
    python = sys.executable if script == "with_dolfinx" else PEERS_PYTHON
    return [python, BENCHMARKS / "peers" / f"{script}.py", case, *flags.split()]

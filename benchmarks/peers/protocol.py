"""What every peer's script takes and gives: flags in, one line of JSON and a last state out."""

import json
import time
from argparse import ArgumentParser
from collections.abc import Callable

import numpy as np
from problems import PROBLEMS


def parser(description: str) -> ArgumentParser:
    flags = ArgumentParser(description=description)
    flags.add_argument("case", choices=PROBLEMS)
    flags.add_argument("--steps", type=int, required=True, help="over the whole span")
    flags.add_argument("--stop", type=int, help="take only so many of them")
    flags.add_argument("--cells", type=int, help="along a side, for a coarser mesh")
    flags.add_argument("--out", help="a .npy file for the last state, scaled to give L2 norms")
    return flags


def march(step: Callable[[], int], count: int) -> dict:
    """Take steps, each of which returns how many nonlinear iterations it needed."""
    marks, iterations = [(time.perf_counter(), time.process_time())], []
    for _ in range(count):
        iterations.append(step())
        marks.append((time.perf_counter(), time.process_time()))
    wall, cpu = np.diff(marks, axis=0).T.tolist()
    return {"step_seconds": wall, "step_cpu": cpu, "iterations": iterations}


def finish(out: str | None, state, means, **figures) -> None:
    if out:
        np.save(out, np.reshape(state, (len(means), -1)))
    print(json.dumps({"means": [float(mean) for mean in means], **figures}))

"""Times the solver beside its peers, and prints the tables. `make bench` runs all of it.

See README.md here for the method. Exits with 1 if a job failed or an answer was not accurate.
"""

import json
import signal
import sys
import tempfile
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from harness import machine
from harness.arithmetic import ACCURACY
from harness.jobs import Bench, Job
from harness.processes import ROOT, Failure
from harness.report import Report, table
from harness.settings import CASES, METHODS

PARTS = ("peers", "methods", "start")
OTHERS = ("small", "scaling", "stage", "model")


def parse() -> Namespace:
    parser = ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "--rows",
        nargs="+",
        choices=[*CASES, *PARTS, *OTHERS],
        help="a case alone runs just Skellam; peers, methods and start add to the cases named, "
        "or to all (default: everything)",
    )
    add("--repeats", type=int, default=3)
    add("--complete", action="store_true", help="run the slow peers to the end (hours)")
    add("--update", action="store_true", help="keep the other rows of the results in --out")
    add("--out", type=Path, default=ROOT / "runs" / "bench", help="gets solver.json and solver.md")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    options.rows = options.rows or [*PARTS, *OTHERS]
    if set(options.rows) & set(PARTS) and not set(options.rows) & set(CASES):
        options.rows += CASES
    return options


def markdown(results: dict) -> str:
    setting = table("Setting", ["What", "Which"], results["machine"].items())
    faults = table("Faults", ["Job", "What went wrong"], results["faults"].items())
    return setting + Report(results["samples"]).text() + faults


def save(results: dict, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "solver.json").write_text(json.dumps(results, indent=1))
    (folder / "solver.md").write_text(markdown(results))


def take(job: Job, results: dict) -> str:
    """Run a job, record its sample, and say in a few words how it went."""
    try:
        sample = job.run()
    except Failure as failure:
        results["faults"][job.name] = str(failure)
        return f"failed: {failure}"
    if sample is None:
        return "already beaten"
    samples = results["samples"].setdefault(job.name, [])
    # A method that finished once and ran out of time later keeps its finished runs.
    if not (samples and "gave_up_at" in sample):
        samples.append(sample)
    if sample.get("error", 0) > ACCURACY and not job.name.endswith(METHODS):
        results["faults"][job.name] = f"a time error of {sample['error']:.2e}"
    shown = ("wall", "cpu", "stepping", "projected", "error", "gave_up_at")
    return ", ".join(f"{key} {sample[key]:.3g}" for key in shown if key in sample)


def main() -> int:
    options, began = parse(), time.monotonic()
    # So that the process being timed ends too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    results = {"format": 1, "samples": {}, "faults": {}}
    if options.update and (options.out / "solver.json").exists():
        results = json.loads((options.out / "solver.json").read_text())
    results["machine"] = machine.describe() | {"Repeats": str(options.repeats)}
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), results["samples"], options.complete)
        jobs = list(bench.jobs(options.rows, options.repeats))
        for job in jobs:
            results["samples"].pop(job.name, None)
            results["faults"].pop(job.name, None)
        print("warming the caches, and finding the converged solutions", file=sys.stderr)
        try:
            bench.warm(options.rows)
        except Failure as failure:
            sys.exit(str(failure))
        for number in range(options.repeats):
            for job in (job for job in jobs if not (job.once and number)):
                outcome = take(job, results)
                save(results, options.out)
                clock = time.monotonic() - began
                print(f"{clock:4.0f} s  round {number + 1}  {job.name}: {outcome}", file=sys.stderr)
    print(markdown(results), end="")
    return 1 if results["faults"] else 0


if __name__ == "__main__":
    sys.exit(main())

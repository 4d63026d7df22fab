"""What is run: each job is one process, and gives one sample a round."""

import hashlib
import shutil
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import skellam
from harness import arithmetic
from harness.processes import BENCHMARKS, BIN, ROOT, STORE, Failure, measure, peer_command
from harness.settings import CASES, METHODS, PEERS, Peer

LAST_STATE = ("time.frames=1", "output.pictures=false")
SMALL = "fisher-kpp"
RANKS = 1000
STAGE_NODES = (100_000, 1_000_000, 400_000, 4_000_000)
NODES_A_RANK = (1_000, 10_000, 100_000)
# A method that needs this many times as long as `auto` cannot be the best.
BEATEN = 1.6
# The habitats' means differ by this much at most between discretisations in space.
MEANS_AGREE = 5e-3
_BARE_IMPORT = """
try: import dolfinx_solver
except ModuleNotFoundError: pass
import dolfinx
from petsc4py import PETSc
"""

Samples = dict[str, list[dict]]


@dataclass(frozen=True)
class Job:
    name: str
    run: Callable[[], dict | None]
    """Gives nothing if there is no need to run it again."""
    once: bool = False


def lake_arrays(scale: float = 1) -> Path:
    """The lake's mesh, which this makes if it is missing, as arrays for the DOLFINx script."""
    source = BENCHMARKS / "cases" / "lake.py"
    mesh = ROOT / "build" / "lake.msh" if scale == 1 else STORE / f"lake-{scale:g}.msh"
    arrays = STORE / f"lake-{scale:g}.npz"
    if not mesh.exists():
        measure([sys.executable, source, scale, mesh], None)
    if not arrays.exists() or arrays.stat().st_mtime < mesh.stat().st_mtime:
        import meshio

        read = meshio.gmsh.read(mesh)
        STORE.mkdir(parents=True, exist_ok=True)
        np.savez(arrays, points=read.points[:, :2], cells=read.cells_dict["triangle"])
    return arrays


def stored(key: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
    path = STORE / f"converged-{hashlib.sha256(key.encode()).hexdigest()[:16]}.npy"
    if not path.exists():
        STORE.mkdir(parents=True, exist_ok=True)
        np.save(path.with_suffix(".partial.npy"), compute())
        path.with_suffix(".partial.npy").replace(path)
    return np.load(path)


class Bench:
    def __init__(self, scratch: Path, samples: Samples, complete: bool) -> None:
        self.scratch, self.samples, self.complete = scratch, samples, complete
        self.folder = scratch / "run"

    def arguments(self, case: object, *settings: str) -> list[object]:
        shutil.rmtree(self.folder, ignore_errors=True)
        sets = [word for setting in settings for word in ("--set", setting)]
        return ["run", case, "--out", self.folder, "--quiet", *sets]

    def command(self, case: object, *settings: str, **environment: str) -> dict:
        return measure([BIN / "skellam", *self.arguments(case, *settings)], 1, environment)

    def timed(self, case: object, *settings: str, limit: float = np.inf, ranks: int = 1) -> dict:
        launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
        script = [sys.executable, BENCHMARKS / "harness" / "timed_run.py", limit]
        sample = measure([*launcher, *script, *self.arguments(case, *LAST_STATE, *settings)], ranks)
        if "gave_up_at" not in sample:
            summary = skellam.open_run(self.folder).summary
            sample["means"] = [figures["mean"] for figures in summary["species"].values()]
            sample["steps"] = summary["steps_by_method"]
        return sample

    def last_state(self) -> np.ndarray:
        frame = skellam.open_run(self.folder).frame()
        values = np.array(list(frame.values.values()))
        # By position, so that a stored solution outlives a change in the order of the nodes.
        order = np.lexsort(frame.points.T)
        return arithmetic.scaled_for_l2(frame.points, frame.cells, values)[:, order]

    def converged(self, name: str) -> np.ndarray:
        case = CASES[name]

        def compute() -> np.ndarray:
            self.timed(case.source, *case.converged)
            return self.last_state()

        if name == "skt-lake":
            lake_arrays()
        return stored(f"{skellam.load(case.source).document} {case.converged}", compute)

    def solve(self, name: str, method: str) -> dict | None:
        """Skellam on a case, with its time error."""
        if any("gave_up_at" in sample for sample in self.samples.get(f"{name}/{method}", [])):
            return None
        converged, case = self.converged(name), CASES[name]
        if method == "auto":
            sample = self.timed(case.source)
        elif autos := self.samples.get(f"{name}/auto"):
            limit = BEATEN * autos[-1]["stepping"]
            sample = self.timed(case.source, f'time.method="{method}"', limit=limit)
        else:
            raise Failure("there is no run of auto to compare with")
        if "gave_up_at" not in sample:
            sample["error"] = arithmetic.relative_error(self.last_state(), converged)
            _check_means(sample, case.means)
        return sample

    def peer(self, peer: Peer) -> dict:
        out, flags = self.scratch / "peer.npy", f"--steps {peer.steps} {peer.flags}"
        command = peer_command(peer.script, peer.case, flags)
        if peer.case == "skt-lake":
            command += ["--mesh", lake_arrays()]
        if peer.sample and not self.complete:
            sample = measure([*command, "--stop", peer.sample])
            parts = sample["wall"], sample["step_seconds"], sample["iterations"]
            return sample | {"projected": arithmetic.projected(*parts, peer.iterations)}
        converged = self.peer_converged(peer) if peer.script == "with_pypde" else None
        sample = measure([*command, "--out", out], timeout=24 * 3600)
        if converged is not None:
            sample["error"] = arithmetic.relative_error(np.load(out), converged)
        _check_means(sample, CASES[peer.case].means)
        return sample

    def peer_converged(self, peer: Peer) -> np.ndarray:
        flags, out = CASES[peer.case].pypde_converged, self.scratch / "peer.npy"

        def compute() -> np.ndarray:
            measure([*peer_command(peer.script, peer.case, flags), "--out", out])
            return np.load(out)

        problems = (BENCHMARKS / "peers" / "problems.py").read_text()
        return stored(f"{peer.case} {flags} {problems}", compute)

    def cold(self, case: object) -> dict:
        cache = self.scratch / "cache"
        shutil.rmtree(cache, ignore_errors=True)
        # Skellam also looks for kernels among the temporary files.
        places = {"SKELLAM_CACHE": cache, "XDG_CACHE_HOME": cache, "TMPDIR": self.scratch}
        return self.command(case, *LAST_STATE, **{key: str(at) for key, at in places.items()})

    def ripples(self, cells: int, ranks: int = 1) -> dict:
        size = [f"domain.{key}=[{cells},{cells}]" for key in ("rectangle", "cells")]
        sample = self.timed(BENCHMARKS / "cases" / "ripples.toml", *size, ranks=ranks)
        return sample | {"nodes": (cells + 1) ** 2}

    def warm(self, rows: list[str]) -> None:
        """Fill every cache of compiled code, and find the converged solutions."""
        self.command(SMALL)
        self.ripples(20)
        for name in (name for name in CASES if name in rows):
            self.converged(name)
            for method in ("auto", "bdf-mg"):
                brief = "time.end=1e-9", f'time.method="{method}"'
                self.command(CASES[name].source, *LAST_STATE, *brief)
            for peer in (p for p in PEERS if p.case == name and p.script == "with_dolfinx"):
                small = ["--mesh", lake_arrays(12)] if name == "skt-lake" else ["--cells", 4]
                flags = f"--steps {peer.steps} {peer.flags} --stop 1"
                if "peers" in rows:
                    measure([*peer_command(peer.script, name, flags), *small])

    def jobs(self, rows: list[str], repeats: int) -> Iterator[Job]:
        """One round, in an order that puts each tool next to those that it is compared with."""
        for name in (name for name in CASES if name in rows):
            yield Job(f"{name}/auto", partial(self.solve, name, "auto"))
            for peer in (peer for peer in PEERS if peer.case == name and "peers" in rows):
                yield Job(f"{name}/{peer.name}", partial(self.peer, peer), peer.once)
            for method in METHODS if "methods" in rows else ():
                yield Job(f"{name}/{method}", partial(self.solve, name, method))
            if "start" in rows and CASES[name].source == name:
                yield Job(f"{name}/cold", partial(self.cold, name))
                yield Job(f"{name}/output", partial(self.command, name))
        if "small" in rows:
            yield Job("small/import", partial(measure, [sys.executable, "-c", _BARE_IMPORT]))
            yield Job("small/last", partial(self.command, SMALL, *LAST_STATE))
            yield Job("small/output", partial(self.command, SMALL))
        if "scaling" in rows:
            yield Job("scaling/tenth", partial(self.ripples, 315))
            yield Job("scaling/million", partial(self.ripples, 999))
            yield Job("scaling/two ranks", partial(self.ripples, 999, 2))
        probe = [sys.executable, BENCHMARKS / "harness" / "probes.py"]
        if "stage" in rows:
            stages = [*probe, "stages", 2 * repeats + 1, *STAGE_NODES]
            yield Job("stage", partial(measure, stages), once=True)
        if "model" in rows:
            steps = [BIN / "mpirun", "-n", 2, *probe, "steps", repeats, *NODES_A_RANK]
            yield Job("model/steps", partial(measure, steps, 2), once=True)
            halos = [*probe, "halos", RANKS, RANKS * NODES_A_RANK[0]]
            yield Job("model/halos", partial(measure, halos), once=True)


def _check_means(sample: dict, expected: tuple[float, ...]) -> None:
    if not np.allclose(sample["means"], expected, rtol=MEANS_AGREE, atol=0):
        raise Failure(f"a wrong answer: the means are {sample['means']}, not {expected}")

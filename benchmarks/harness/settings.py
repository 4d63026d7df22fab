"""The cases, and each peer at the settings that tune_peers.py found best."""

from collections.abc import Mapping
from dataclasses import dataclass

from harness.processes import BENCHMARKS

METHODS = ("rk4", "rkc", "bdf-mg", "rosw", "dirk", "bdf")
# Assumed for the projection to many ranks: an ordinary InfiniBand cluster with full nodes.
LATENCY = 2e-6
BANDWIDTH = 1e9


@dataclass(frozen=True)
class Case:
    source: str
    means: tuple[float, ...]
    """Of each species at the end, as a peer found them."""
    converged: tuple[str, ...]
    """The settings that give Skellam's converged solution."""
    pypde_converged: str = ""


@dataclass(frozen=True)
class Peer:
    case: str
    name: str
    script: str
    steps: int
    flags: str
    goals: Mapping[str, tuple[float, float]]
    """The least ratio and the aim, for the `wall` time of the process or its `stepping` alone."""
    sample: int = 0
    """How many of the steps to time, if all would take over ten minutes."""
    iterations: int = 0
    """Newton iterations or sweeps, over all the steps."""
    once: bool = False
    """For a run that takes minutes, or a setting that is shown only because it is the default."""


_PLANKTON, _TURING, _SKT, _STIFF = (
    "plankton-spirals",
    "turing-patches",
    "skt-lake",
    "stiff-predation",
)
_TIGHT = ("time.rtol=1e-7",)
# On 3,092 nodes this is within 4e-7 of the solution at rtol = 1e-7.
_IMPLICIT = ("time.rtol=1e-6", 'time.method="rosw"')

CASES = {
    _PLANKTON: Case(
        _PLANKTON, (0.31911, 0.39297), ("time.rtol=1e-8",), "--steps 2400 --backend jax"
    ),
    _TURING: Case(_TURING, (4.7360, 9.8856), ("time.rtol=1e-8",), "--steps 14000 --backend jax"),
    _SKT: Case(str(BENCHMARKS / "cases" / f"{_SKT}.toml"), (1.3869, 0.2102), _IMPLICIT),
    _STIFF: Case(str(BENCHMARKS / "cases" / f"{_STIFF}.toml"), (0.5014, 0.2257, 0.1273), _TIGHT),
}

_JAX, _NUMBA, _SCRIPT = "py-pde, JAX", "py-pde, Numba class", "DOLFINx script"
_DEFAULT = "py-pde, default back end (one run)"
_SINGLE = "DOLFINx script, one iteration a step"
_DIRECT = "--scheme bdf2 --linear mumps"
_SLOW = {"wall": (30, 100)}

PEERS = (
    Peer(_PLANKTON, _JAX, "with_pypde", 450, "--backend jax --precision single", {"wall": (6, 10)}),
    Peer(
        _PLANKTON,
        _NUMBA,
        "with_pypde",
        450,
        "--form stencil",
        {"wall": (6, 10), "stepping": (1.5, 4)},
    ),
    Peer(_PLANKTON, _DEFAULT, "with_pypde", 450, "", {"wall": (6, 10)}, once=True),
    Peer(_PLANKTON, "FiPy", "with_fipy", 6000, "--sweeps 2", _SLOW, 4, 12000),
    Peer(_PLANKTON, _SCRIPT, "with_dolfinx", 6400, "--linear jacobi", _SLOW, 5, 6400),
    Peer(_TURING, _JAX, "with_pypde", 9500, "--backend jax", {"wall": (8, 15)}),
    Peer(
        _TURING,
        _NUMBA,
        "with_pypde",
        9500,
        "--form stencil",
        {"wall": (8, 15), "stepping": (3, 10)},
    ),
    Peer(_TURING, _DEFAULT, "with_pypde", 9500, "", {"wall": (8, 15)}, once=True),
    Peer(_TURING, "FiPy (one run)", "with_fipy", 1250, "--sweeps 1", _SLOW, once=True),
    Peer(_TURING, f"{_SCRIPT} (one run)", "with_dolfinx", 1150, "--linear ilu", _SLOW, once=True),
    Peer(_SKT, _SCRIPT, "with_dolfinx", 30, _DIRECT, {"wall": (10, 30)}),
    Peer(_SKT, _SINGLE, "with_dolfinx", 30, f"{_DIRECT} --single", {"wall": (10, 30)}),
    Peer(_STIFF, _SCRIPT, "with_dolfinx", 215, "--linear bicgstab-ilu", {"wall": (5, 20)}),
)

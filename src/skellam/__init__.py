"""Finite elements, equilibria and proofs for ecological reaction-diffusion systems.

Only the names in `__all__` are public. Each is imported on first use, so that a command pays only
for what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skellam.analysis import analyze
    from skellam.bifurcation import bifurcate
    from skellam.case.checked import Case
    from skellam.case.load import load
    from skellam.errors import ComputationError, InputError, SkellamError, Stopped
    from skellam.results.run import Run, open_run
    from skellam.simulation import run
    from skellam.sweeping import sweep

__version__ = "0.1.0"

__all__ = [
    "Case",
    "ComputationError",
    "InputError",
    "Run",
    "SkellamError",
    "Stopped",
    "analyze",
    "bifurcate",
    "load",
    "open_run",
    "run",
    "sweep",
]

_HOMES = {
    "Case": "case.checked",
    "ComputationError": "errors",
    "InputError": "errors",
    "SkellamError": "errors",
    "Run": "results.run",
    "Stopped": "errors",
    "analyze": "analysis",
    "bifurcate": "bifurcation",
    "load": "case.load",
    "open_run": "results.run",
    "run": "simulation",
    "sweep": "sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'skellam' has no attribute {name!r}")
    return getattr(import_module(f"skellam.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

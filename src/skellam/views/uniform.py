"""The uniform equilibria that figures mark, and how waves grow near them, with no proofs."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skellam.analyses.findings import is_prominent
from skellam.analyses.habitat import habitat_modes, is_closed
from skellam.case.checked import Case
from skellam.errors import InputError
from skellam.habitat.domain import Box
from skellam.model.equations import entries
from skellam.model.expression import ZERO
from skellam.ode.dispersion import Dispersion, dispersion
from skellam.ode.equilibria import dependence, find_equilibria
from skellam.ode.states import Equilibria, Equilibrium
from skellam.results.run import Run

_WORK = 5000
_MOST_SECONDS = 60
_MOST_STATES = 4


@dataclass(frozen=True)
class Waves:
    equilibrium: Equilibrium
    dispersion: Dispersion
    on_habitat: bool
    """Whether its modes are the habitat's, and not those of the whole line."""


@lru_cache(maxsize=1)
def equilibria_of(run: Run) -> Equilibria:
    """None are found, and `gaps` says why, if the reactions depend on time or position."""
    model = run.case.model
    if cause := dependence(model.reactions):
        return Equilibria((), (), (f"the reactions depend on {cause}",))
    return find_equilibria(model, _MOST_SECONDS, _WORK)


def no_waves(case: Case) -> str | None:
    """Why the case has no dispersion relation."""
    model = case.model
    if all(term is ZERO for term in model.exact(entries(model.diffusivity))):
        return "no species moves"
    if cause := dependence((*model.reactions, *model.transport)):
        return f"the equations depend on {cause}"
    return None


def waves_near(case: Case, found: Equilibria, on_mesh: bool) -> list[Waves]:
    """At the few equilibria that matter most. A mesh's modes take time, and need its file."""
    if no_waves(case):
        return []
    model, size = case.model, len(case.species)
    spread = model.function(model.exact(entries(model.diffusivity)))
    states = [
        state
        for state in found.points
        if state.linear.jacobian is not None
        and np.isfinite([state.linear.jacobian.ravel(), spread(*state.state)]).all()
    ]
    states = [state for state in states if is_prominent(state)] or states[-1:]
    states.sort(key=lambda state: (state.stability != "stable", -sum(state.present)))
    modes = None
    if states and case.domain and is_closed(case):
        is_quick = isinstance(case.domain.shape, Box) and case.domain.crs is None
        try:
            modes = habitat_modes(case)[0] if on_mesh or is_quick else None
        except InputError:
            modes = None
    return [
        Waves(
            state,
            dispersion(state.linear, spread(*state.state).reshape(size, size), modes),
            modes is not None,
        )
        for state in states[:_MOST_STATES]
    ]

"""What the fused explicit methods share: a TS of Python type, error control and work vectors."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from skellam.fem.fused import FusedSystem
from skellam.fem.passes import RATES, STATE, Plan
from skellam.fem.platform import PETSc
from skellam.fem.sparse import Field
from skellam.fem.stepping.options import user_sets
from skellam.fem.stepping.state import Outcome, State, Stepper


class Workspace:
    """Vectors and bounds that outlive a change from one explicit method to another."""

    def __init__(self, system: FusedSystem, state: State) -> None:
        self.system, self._state = system, state
        self.has_rates = False
        """Whether the first spare field holds the rates of the present state."""
        self.radius = np.inf
        """A bound on the spectral radius of the Jacobian."""
        self.credit = 0.0
        """The work since the bound was found, in units of the work to find it."""
        self._surveyed = state.extremes

        nodes, source, count = system.nodes, system.source, system.count
        sizes = [nodes.owned, system.irregular_rows, len(nodes.own_cells) * source.has_cells]
        size, irregular, cells = nodes.team.sum(sizes).tolist()
        per_node = count * (0.5 + 0.3 * source.has_potential) + 0.02 * source.operations
        self.stage_cost: float = (
            8e3 + size * per_node + irregular * (2 + count) + cells * (3 + 2 * count)
        )
        self._survey_cost = 3e4 + size * (5 + count**3 + 0.3 * source.operations) + 15 * cells

    @cached_property
    def spares(self) -> list[Field]:
        return [self.system.field() for _ in range(3)]

    def spend(self, work: float) -> None:
        """Count a step's work, and renew the bound when that is a small part of the total."""
        self.credit += work / self._survey_cost
        if self.credit > 40 or (self.credit > 3 and self._state.has_left(self._surveyed)):
            self.survey()

    def survey(self) -> None:
        state, source = self._state, self.system.source
        # Room for growth before the next survey, where the bound follows the densities.
        margin = 1.1 if source.has_cells or source.has_potential else 1.01
        self.radius = margin * self.system.spectral_bound(state.t, state.u) + 1e-100
        self._surveyed, self.credit = state.extremes, 0.0


class Explicit(Stepper):
    error_order: int
    """The power of the step that the error estimate follows."""

    def __init__(self, state: State, workspace: Workspace) -> None:
        self.state, self.workspace, self.system = state, workspace, workspace.system
        self._error = 0.0
        self._ts: Any = PETSc.TS().createPython(_Context(self), self.system.nodes.team.comm)
        # TS copies its solution before every step, which we have no use for. So it gets a token.
        token = PETSc.Vec().createMPI((1, PETSc.DETERMINE), comm=self.system.nodes.team.comm)
        self._ts.setSolution(token)
        token.destroy()
        self._ts.setMaxTime(1e300)
        self._ts.setErrorIfStepFails(False)
        self._ts.setFromOptions()
        self._watched = user_sets("ts_monitor")

    @abstractmethod
    def stages(self, h: float) -> int: ...

    @staticmethod
    @abstractmethod
    def plan(stages: int) -> Plan: ...

    def cost(self, h: float) -> float:
        return 6e4 + (self.stages(h) + 1) * self.workspace.stage_cost

    def step(self, h: float, on_trial: bool) -> Outcome:
        ts, t, work = self._ts, self.state.t, self.cost(h)
        ts.setTime(t)
        ts.setTimeStep(h)
        ts.step()
        accepted = self._error <= 1
        growth = 0.85 * max(self._error, 1e-12) ** (-1 / self.error_order)
        if accepted and self._watched:
            ts.monitor(ts.getStepNumber(), t + h, self.state.u.petsc)
        if not (accepted or on_trial) and self.workspace.credit:
            self.workspace.survey()
        return Outcome(h * accepted, h * min(max(growth, 0.1), 8), work)

    def take_step(self, ts: Any) -> None:
        """TS's `step`: if the error allows, the state moves and so does TS's time."""
        state, workspace, team = self.state, self.workspace, self.system.nodes.team
        t, h, fields = ts.getTime(), ts.getTimeStep(), [state.u, *workspace.spares]
        plan, schedule = self.plan(self.stages(h)), self.system.schedule
        if not workspace.has_rates:
            schedule.rates(t, fields[STATE], fields[RATES])
        squares, extremes = schedule.run(plan, t, h, fields, state.tolerance.values)
        error = self.strictness * (float(team.sum(squares)) / state.unknowns) ** 0.5
        self._error = error if error == error else np.inf
        workspace.has_rates = self._error <= 1 or plan.keeps_rates
        if self._error <= 1:
            state.u, *workspace.spares = (fields[place] for place in plan.afterwards)
            state.extremes = team.max(extremes)
            ts.setTime(t + h)

    def restart(self) -> None:
        self.workspace.has_rates = False

    def close(self) -> None:
        self._ts.destroy()


class _Context:
    """What PETSc calls. It looks methods up by name, so it must not see the stepper's own."""

    def __init__(self, stepper: Explicit) -> None:
        self.step = stepper.take_step

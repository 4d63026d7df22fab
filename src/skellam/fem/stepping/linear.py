"""Solves the linear systems of an implicit step, by whichever way has lately cost least.

On a line, LU costs no more than a product. In the plane GMRES starts with ILU, which suits stiff
reactions and short steps. When that takes many iterations it moves to an LU factorisation that is
kept over many steps, or, on meshes too large for one, to algebraic multigrid.
"""

import math
from typing import Any

from skellam.fem.platform import PETSc
from skellam.fem.system import System

_LARGEST_LU = 1_500_000
_FRESH_ITERATIONS = {"ilu": 6.0, "lu": 1.0, "gamg": 10.0}


class LinearSolver:
    """Work is in notional nanoseconds, from operation counts."""

    def __init__(self, system: System, unknowns: int, solves: int) -> None:
        nodes, count = system.nodes, system.count
        self._team, self._solves = nodes.team, solves
        entries = (
            unknowns
            * count
            * {(1, 1): 3, (1, 2): 4, (2, 1): 7, (2, 2): 12}[nodes.dimension, nodes.degree]
        )
        self._assembly = 1.5e5 + entries * (8 if nodes.degree == 1 else 60)
        self._residual = 5e4 + unknowns * (15 if nodes.degree == 1 else 150)
        product = 1.0 * entries + 5 * unknowns
        nested = unknowns * count * math.log2(unknowns / count + 2)
        # The work to build each preconditioner, and that of one iteration with it.
        self._costs: dict[str, tuple[float, float]] = {
            "ilu": (10.0 * entries, 2 * product),
            "lu": (150 * nested + 0.5 * unknowns**1.5 * count**1.5, product + 6 * nested),
            "gamg": (300.0 * entries, 10 * product),
        }
        self._strong = "lu" if unknowns <= _LARGEST_LU else "gamg"
        self._direct = nodes.dimension == 1
        self._kind = "ilu"
        self._iterations = {kind: n + 2 for kind, n in _FRESH_ITERATIONS.items()}
        """A running mean for one solve."""
        self.setup = 2e7 + 100.0 * entries
        self._ksp: Any = None
        self._user_chose = PETSc.Options().hasName("pc_type")
        self._shift = self._waste = self._work = self._left_ilu_at = 0.0
        self._stale = True

    @property
    def step_cost(self) -> float:
        return self._assembly + self._solves * self._residual + self._solving(self._kind)

    def _solving(self, kind: str) -> float:
        build, iteration = self._costs[kind]
        if self._direct:
            return build + self._solves * iteration
        # ILU is built at every step, the others at about one in ten.
        share = 1 if kind == "ilu" else 0.1
        return share * build + self._solves * self._iterations[kind] * iteration

    def attach(self, ksp: Any) -> None:
        self._ksp = ksp
        ksp.setType("preonly" if self._direct else "gmres")
        ksp.setTolerances(rtol=1e-6, atol=0, max_it=90)
        self._use("lu" if self._direct else "ilu")

    def _use(self, kind: str) -> None:
        pc, alone = self._ksp.getPC(), self._team.size == 1
        pc.setType("bjacobi" if kind == "ilu" and not alone else kind)
        if kind == "lu" and not (alone and self._direct) and PETSc.Sys.hasExternalPackage("mumps"):
            pc.setFactorSolverType("mumps")
        self._stale = True

    def wants_renewal(self, shift: float) -> bool:
        """Whether to rebuild the preconditioner for the Jacobian just made."""
        build = self._costs[self._kind][0]
        self._work += self._assembly
        lasts = self._kind != "ilu" and not self._stale
        if lasts and self._waste < build and 1 / 4 < shift / self._shift < 4:
            return False
        self._shift, self._waste, self._stale = shift, 0.0, False
        self._work += build
        return True

    def end_step(self, h: float, iterations: int) -> float:
        """Learn from a step of length `h`, and return its work."""
        kind, iteration = self._kind, self._costs[self._kind][1]
        work, self._work = self._work + iterations * iteration + self._solves * self._residual, 0.0
        failed = self._ksp.getConvergedReason() < 0
        self._stale |= failed
        self._waste += max(0, iterations - self._solves * _FRESH_ITERATIONS[kind]) * iteration
        self._iterations[kind] += 0.3 * (iterations / self._solves - self._iterations[kind])
        if self._direct or self._user_chose:
            return work
        if kind == "ilu" and (failed or self._solving(kind) > 1.2 * self._solving(self._strong)):
            self._switch(self._strong)
            self._left_ilu_at = h
        elif kind == "gamg" and failed:
            self._strong = "lu"
            self._switch("lu")
        elif kind != "ilu" and h < self._left_ilu_at / 8:
            self._switch("ilu")
        return work

    def _switch(self, kind: str) -> None:
        self._kind, self._iterations[kind] = kind, _FRESH_ITERATIONS[kind] + 2
        self._use(kind)

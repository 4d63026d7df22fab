"""A certificate in the making: a step is added only if the checker's rule accepts it."""

from collections.abc import Iterable
from dataclasses import dataclass

from skellam.proofs.checker.fate import Fate
from skellam.proofs.checker.notation import RejectedError, write_box
from skellam.proofs.checker.quotients import TooLargeError
from skellam.proofs.checker.replay import advance
from skellam.proofs.checker.system import System
from skellam.proofs.verdicts import Record

FAILURES = (RejectedError, TooLargeError, ZeroDivisionError, OverflowError)
"""What ends one attempt, but not the search."""


@dataclass(frozen=True)
class Draft:
    system: System
    fate: Fate
    steps: tuple[Record, ...]

    def then(self, step: Record) -> "Draft | None":
        try:
            return Draft(self.system, advance(self.system, self.fate, step), (*self.steps, step))
        except FAILURES:
            return None

    def first(self, steps: Iterable[Record]) -> "Draft | None":
        """The draft after the first of the steps that holds."""
        return next(filter(None, map(self.then, steps)), None)

    @property
    def certificate(self) -> Record:
        centre = self.fate.centre
        named = {"equilibrium": write_box(centre.box, self.system.names)} if centre else {}
        return named | {"steps": list(self.steps)}

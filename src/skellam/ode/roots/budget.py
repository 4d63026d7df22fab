"""Limits on a search. Counted work decides what is tried; the clock is only a backstop."""

import math
import time


class TooHardError(Exception):
    """One method has used up its share of the work; another may still succeed."""


class OutOfBudgetError(Exception):
    """The search must stop."""


class Budget:
    """A unit of work is about a millisecond on a laptop."""

    def __init__(self, work: float, seconds: float | None = None, within: "Budget | None" = None):
        self._work, self._within = work, within
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds
        self.exhausted: str | None = None
        """Which limit was met, once one has been."""

    def spend(self, work: float = 1) -> None:
        if self._within is not None:
            self._within.spend(work)
        self._work -= work
        if self._work < 0:
            self.exhausted = "the search reached its limit of work"
        elif time.monotonic() > self._deadline:
            self.exhausted = "the time budget ran out"
        if self.exhausted:
            raise OutOfBudgetError

"""Limits on a search. Counted work decides what is tried; the clock is only a backstop."""

import math
import time


class TooHardError(Exception):
    """One method has used up its share of the work; another may still succeed."""


class OutOfBudgetError(Exception):
    """The whole search must stop. The text says which limit it met."""


class Budget:
    """A unit of work is about a millisecond on a laptop."""

    def __init__(self, work: float, seconds: float | None = None) -> None:
        self._work = work
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds

    def spend(self, work: float = 1) -> None:
        self._work -= work
        if self._work < 0:
            raise OutOfBudgetError("the search reached its limit of work")
        if time.monotonic() > self._deadline:
            raise OutOfBudgetError("the time budget ran out")

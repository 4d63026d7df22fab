"""Chooses among methods by counted work, and changes its mind as the solution changes.

How long a step a method can take is known only by trying. So now and then each idle method is
tried on the step at which it would clearly beat the present one, and takes over if that step
passes. A trial waits until it is a small part of the work since the last, and the wait doubles
each time that the method disappoints, so trials never cost much.
"""

from collections.abc import Sequence

from skellam.fem.stepping.state import Outcome, Stepper

_MARGIN = 1.2
_PATIENCE = (3.0, 40.0)


class Choice:
    def __init__(self, steppers: Sequence[Stepper]) -> None:
        self.current = steppers[0]
        self._steppers = steppers
        self._waited = dict.fromkeys(steppers, 0.0)
        self._patience = dict.fromkeys(steppers, _PATIENCE[0])
        self._success = 1.0

    def trial(self, h: float, room: float, banned: Stepper | None) -> tuple[Stepper, float] | None:
        """A method to try and its step, given the present method's step and the `room` ahead."""
        rate = self.current.cost(h) / h / self._success
        for stepper in self._steppers:
            if stepper in (self.current, banned):
                continue
            length = _break_even(stepper, rate, min(stepper.limit, room))
            if length is None:
                continue
            due = self._patience[stepper] * stepper.cost(length) + stepper.setup
            if self._waited[stepper] >= due:
                return stepper, length
        return None

    def record(self, stepper: Stepper, outcome: Outcome) -> None:
        if stepper is self.current:
            self._success += 0.05 * ((1 if outcome.taken else 0.1) - self._success)
            for other in self._steppers:
                self._waited[other] += outcome.work
            return
        loser = self.current if outcome.taken else stepper
        self._waited[loser] = 0.0
        self._patience[loser] = min(2 * self._patience[loser], _PATIENCE[1])
        if outcome.taken:
            self.current, self._success = stepper, 1.0


def _break_even(stepper: Stepper, rate: float, longest: float) -> float | None:
    """The shortest step at which a method works less than `rate` per unit of time."""
    length = 0.0
    while (needed := _MARGIN * stepper.cost(length) / rate) > length * 1.001:
        if not needed <= longest:
            return None
        length = needed
    return length

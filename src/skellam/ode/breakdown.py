"""Says why a solution could not be carried further."""

from dataclasses import dataclass

import numpy as np

from skellam.errors import ComputationError

# Past this, a product of two densities overflows.
HUGE = 1e150


@dataclass(frozen=True)
class Suspect:
    """One species at one place, at the last good time."""

    name: str
    place: str
    value: float
    rate: float
    """NaN if the rate is undefined here, or just ahead."""
    start: float
    """The species' greatest size at the start."""
    urgency: float
    """The rate, in units of the error allowed."""


def breakdown(t: float, step: float, suspects: list[Suspect]) -> ComputationError:
    worst = max(suspects, key=lambda s: (abs(s.value) > HUGE, np.nan_to_num(s.urgency, nan=np.inf)))
    who, where = f'"{worst.name}"', f" ({worst.place})" if worst.place else ""
    if abs(worst.value) > 1e5 * worst.start and not worst.rate * worst.value <= 0:
        return ComputationError(f"{who} blows up at t = {t:.6g}{where}, past {worst.value:.3g}")
    if not np.isfinite(worst.rate):
        return ComputationError(
            f"the rate of {who} is not a number (NaN or infinite) at t = {t:.6g}{where}, with "
            f"{worst.name} = {worst.value:.3g}; look for 0/0, or for the log, root or power of a "
            "negative number, and guard it with max or where"
        )
    return ComputationError(
        f"the step collapsed to {step:.2g} at t = {t:.6g}{where}, with {who} at {worst.value:.6g} "
        f"and changing at {worst.rate:.3g}; its rate is singular or jumps there"
    )


class Pace:
    """Tells when steps have become too short ever to reach the end."""

    _WINDOW = 20_000

    def __init__(self, t: float, end: float) -> None:
        self._end = end
        self._mark, self._count, self._last_gain = t, 0, np.inf

    def has_collapsed(self, t: float, step: float) -> bool:
        if not step > max(4e-15 * t, 1e-40 * self._end):
            return True
        self._count += 1
        if self._count < self._WINDOW:
            return False
        gain, last_gain = t - self._mark, self._last_gain
        self._mark, self._count, self._last_gain = t, 0, gain
        # A hundred million steps to go, and no sign of their growing.
        return bool(gain < 1.5 * last_gain < np.inf and (self._end - t) * self._WINDOW > 1e8 * gain)

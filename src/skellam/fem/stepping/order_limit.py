"""Keeps a backward differentiation formula from creeping along its limit of stability.

Above order 2 the formulas amplify fast, weakly damped oscillations, as complex eigenvalues of D or
of stiff reactions give. Error control then holds the step where these neither grow nor fade. The
sign of it is an error that hardly falls with the order, step after step.
"""

from collections.abc import Mapping

HIGHEST = 5
_EVIDENCE = 16
_CALMING = 8


class OrderLimit:
    def __init__(self) -> None:
        self._suspect, self._since = 0, 0
        self._ceiling, self._term = HIGHEST, 25

    @property
    def highest(self) -> int:
        """Order 2 while the oscillation fades, and for a term one order less than failed."""
        if self._ceiling == HIGHEST or self._since >= self._term:
            return HIGHEST
        return 2 if self._since < _CALMING else self._ceiling

    def observe(self, order: int, errors: Mapping[int, float]) -> None:
        """Take note of an accepted step, with its error as judged at each order."""
        self._since += 1
        is_rough = order > 2 and errors[order] > max(0.5 * errors[order - 1], 0.1)
        self._suspect = self._suspect + 1 if is_rough else max(self._suspect - 4, 0)
        if self._suspect >= _EVIDENCE:
            self._suspect, self._since = 0, 0
            self._ceiling, self._term = order - 1, min(2 * self._term, 1000)

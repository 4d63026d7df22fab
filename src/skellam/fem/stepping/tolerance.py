"""How large an error each species may take in one step: atol + rtol |u|.

Both follow the solution. `atol` is a fixed share of the species' present size, so that units do
not matter and a rare invader is followed as closely as a resident. Both shrink when the species
varies by much less than its size, over the habitat and over the last few steps. Without that, a
pattern or a cycle that starts small would pass for error, and a long step would wipe it out.
"""

from collections.abc import Sequence

import numpy as np

from skellam.arrays import Floats

RTOL = 1e-5
_ATOL_SHARE = 0.01
_MEMORY = 16
# Rounding in the error estimates rules out anything tighter.
_TIGHTEST = 1e-10


class Tolerance:
    def __init__(
        self, extremes: Floats, closed: Sequence[bool], rtol: float | None, atol: float | None
    ) -> None:
        """`extremes` is minus the least of each species, then the greatest. A species is `closed`
        if it has no source but itself, so that even its lowest values carry no rounding noise."""
        self.rtol, self._atol = rtol or RTOL, atol
        size = extremes.max(axis=0)
        self.peak: Floats = np.where(size > 0, size, 1e-3 * (size.max() or 1.0))
        """The greatest size that each species has had."""
        self._floor = np.where(closed, 1e-30, 1e-11)
        self._recent = np.repeat(extremes[None], _MEMORY, axis=0)
        self._count = 0
        self.values = np.empty_like(extremes)
        """rtol, then atol, for each species."""
        self.update(extremes)

    def update(self, extremes: Floats) -> None:
        self._count += 1
        self._recent[self._count % _MEMORY] = extremes
        widest = self._recent.max(axis=0)
        size = np.maximum(extremes[0], extremes[1])
        np.maximum(self.peak, size, out=self.peak)
        variation = 10 * (widest[0] + widest[1]) / (size + 1e-200)
        rtol = np.minimum(np.maximum(self.rtol * variation, _TIGHTEST), self.rtol)
        self.values[0] = rtol
        self.values[1] = self._atol or _ATOL_SHARE * rtol * size + self._floor * self.peak

    @property
    def noise(self) -> Floats:
        """How far below zero time-stepping error alone can take each species."""
        return 10 * np.maximum(_ATOL_SHARE * self.rtol * self.peak, self._atol or 0)

"""What a sweep keeps of a run: enough to tell how it ends, and none of its fields."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skellam.arrays import Floats

PARTS = 8
_WATCHED_NODES = 16
GOLDEN = (5**0.5 - 1) / 2


def sample_times(end: float, per_part: int) -> Floats:
    """Times up to `end`, uneven so that no cycle can be caught at the same phase in all."""
    count = np.arange(1, PARTS * per_part + 1)
    times: Floats = (count - 0.9 * (count**2 * GOLDEN % 1)) * (end / count[-1])
    times[-1] = end
    return times


@dataclass(frozen=True)
class History:
    """A run in eight equal parts of time."""

    times: Floats
    low: Floats
    """(part, species, node): the least value in that part."""
    high: Floats
    mean: Floats
    """(time, species): over the habitat."""
    spread: Floats
    """(time, species): the greatest value in the habitat less the least."""
    watched: Floats
    """(time, species, node), at a few nodes."""
    first: Floats
    last: Floats

    def by_quarter(self, series: Floats) -> Floats:
        """(quarter, time, ...) from (time, ...)."""
        return series.reshape(4, -1, *series.shape[1:])

    @property
    def quarter_low(self) -> Floats:
        return np.minimum(self.low[::2], self.low[1::2])

    @property
    def quarter_high(self) -> Floats:
        return np.maximum(self.high[::2], self.high[1::2])

    @property
    def level(self) -> Floats:
        """(part, species): the greatest size anywhere."""
        return np.asarray(np.maximum(np.abs(self.low), np.abs(self.high)).max(axis=2))

    @property
    def greatest(self) -> Floats:
        """Of each species, in the whole run."""
        return np.asarray(np.maximum(self.level.max(axis=0), np.abs(self.first).max(axis=1)))


def record(first: Floats, states: Iterable[Floats], times: Floats, weights: Floats) -> History:
    """The history of a run from `first` through the (species, node) `states` at `times`."""
    low = np.full((PARTS, *first.shape), np.inf)
    high = -low
    nodes = np.unique((np.arange(_WATCHED_NODES) * GOLDEN % 1 * first.shape[1]).astype(int))
    shares = weights / weights.sum()
    rows, state = [], first
    for index, state in enumerate(states):
        part = index * PARTS // times.size
        np.minimum(low[part], state, out=low[part])
        np.maximum(high[part], state, out=high[part])
        rows.append((state @ shares, state.max(axis=1) - state.min(axis=1), state[:, nodes]))
    mean, spread, watched = map(np.array, zip(*rows, strict=True))
    return History(times, low, high, mean, spread, watched, first, state.copy())

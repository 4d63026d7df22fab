"""The stages of an explicit step, as passes of the kernel over the nodes, and their schedule.

Where the nodes are numbered so that neighbours are always close, as on a rectangle, several passes
go through the nodes together, each a little behind the one before, and find their data still in
the cache. That needs no communication as long as each pass stops a little shorter of the other
ranks' nodes. The rest is then done pass by pass, with the usual exchanges.
"""

import ctypes
import struct
from collections.abc import Callable, Sequence
from itertools import batched
from typing import NamedTuple

import numpy as np

from skellam.arrays import Floats
from skellam.fem.sparse import Field, Rows

# The layout of the kernel's `Pass`.
_PASS = struct.Struct("dPPq" + "qP3PP5d")
_AT_ONCE = 16


class Sum(NamedTuple):
    """base + rate * (the pass's rates) + sum of a (v - base) + b * (earlier rates)."""

    base: Field
    rate: float
    terms: Sequence[tuple[float, Field]] = ()
    earlier: tuple[float, Field] | None = None


class Pass(NamedTuple):
    """`out` = `total`, with the rates at (t, u) if there is a `u`; with no `total`, those rates.

    The `last` pass of a step stores the rates too, and `total` - `u` is then the step's error.
    """

    t: float
    u: Field | None
    total: Sum | None
    out: Field
    last: bool = False

    def packed(self) -> bytes:
        base, rate, terms, earlier = self.total or (None, 0.0, (), None)
        b, old = earlier or (0.0, None)
        padded: list[tuple[float, Field | None]] = [*terms, *[(0.0, None)] * (3 - len(terms))]
        (a0, v0), (a1, v1), (a2, v2) = padded
        u, *vectors = [field.address if field else 0 for field in (self.u, base, v0, v1, v2, old)]
        head = self.t, u, self.out.address, self.last
        return _PASS.pack(*head, len(terms), *vectors, a0, a1, a2, b, rate)


class Schedule:
    def __init__(
        self,
        library: ctypes.CDLL,
        grid: int,
        species: int,
        complete: Callable[[float, Field], None],
    ) -> None:
        """`complete` brings a field's prescribed and shared values up to date for a time."""
        self._c, self._grid, self._complete = library, grid, complete
        self._tally = np.zeros((5, 8, species))
        self._tally_address = self._tally.ctypes.data
        self._lag = 0
        self._ranges = np.zeros((_AT_ONCE, 2), np.int64)
        self._is_whole = False

    def allow_wavefront(self, stencil: Rows, block: int, alone: bool) -> None:
        """For rates that need nothing but the stencil, whose rows are sorted by column."""
        owned = len(stencil.starts) - 1
        if owned == 0:
            return
        blocks = -(-owned // block)
        firsts = stencil.starts[:-1:block]
        highest = np.maximum.reduceat(stencil.columns, firsts)
        lowest = np.minimum.reduceat(stencil.columns, firsts)
        # The longest stretch of blocks that touch no other rank's nodes.
        walls = np.concatenate([[-1], np.flatnonzero(highest >= owned), [blocks]])
        widest = int(np.argmax(np.diff(walls)))
        low, high = walls[widest] + 1, walls[widest + 1]
        inner = np.arange(low, high)
        reach = np.maximum(highest[inner] // block - inner, inner - lowest[inner] // block)
        self._lag = int(reach.max(initial=1))
        steps = self._lag * np.arange(_AT_ONCE)
        self._ranges[:, 0] = low + steps * (low > 0)
        self._ranges[:, 1] = high - steps * (high < blocks)
        self._is_whole = alone

    def run(self, passes: Sequence[Pass]) -> None:
        grid, tally = self._grid, self._tally_address
        for group in batched(passes, _AT_ONCE):
            packed = [one.packed() for one in group]
            if self._lag:
                ranges = self._ranges.ctypes.data
                self._c.wavefront(grid, b"".join(packed), len(group), self._lag, ranges, tally)
            if not self._is_whole:
                for one, data, done in zip(group, packed, self._ranges.tolist(), strict=False):
                    if one.u:
                        self._complete(one.t, one.u)
                    self._c.single_pass(grid, data, *done, tally)

    def run_step(self, passes: Sequence[Pass], tolerance: Floats) -> tuple[float, Floats]:
        """Returns this rank's sum of squared, weighted errors, and the extremes of the result:
        minus the least of each species, then the greatest."""
        tally = self._tally
        tally[:2], tally[2:4], tally[4] = tolerance[:, None], -np.inf, 0
        self.run(passes)
        return float(tally[4].sum()), tally[2:4].max(axis=1)

    def rates(self, t: float, u: Field, out: Field) -> None:
        """The rates of a field that is complete already."""
        self._c.single_pass(self._grid, Pass(t, u, None, out).packed(), 0, 0, None)

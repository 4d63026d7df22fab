"""Follows the cycles born at a Hopf point, by pseudo-arclength continuation, through their folds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import numpy as np

from skellam.arrays import Floats
from skellam.ode.continuation import collocation
from skellam.ode.continuation.collocation import Orbit
from skellam.ode.continuation.cycle_points import Cycle, Stride, describe
from skellam.ode.continuation.flow import Flow
from skellam.ode.continuation.special import Special

_FIRST, _LONGEST = 0.02, 0.1
# In intervals of the mesh, summed over the steps of one family.
_MOST_WORK = 150_000


@dataclass(frozen=True)
class CycleFamily:
    origin: Special
    cycles: list[Cycle]
    end: str
    """`range`, `region`, `hopf`, `period`, `extinction`, `infinity`, `stalled` or `limit`."""
    destination: Special | None = None
    """The Hopf point into which the cycles shrink."""


def follow_cycles(points: Sequence[Special], stops: Floats) -> list[CycleFamily]:
    """Each family once. A cycle is computed at exactly each of the `stops` that a family passes."""
    hopfs = [point for point in points if point.hopf]
    families: list[CycleFamily] = []
    for point in hopfs:
        if not any(family.destination is point for family in families):
            others = [other for other in hopfs if other is not point]
            families.append(_Follower(point, others, stops).follow())
    return families


class _Follower:
    def __init__(self, origin: Special, others: list[Special], stops: Floats) -> None:
        assert origin.hopf
        self.origin, self.hopf, self.family = origin, origin.hopf, origin.curve.face.family
        self.others = [o for o in others if o.hopf and o.hopf.face is self.hopf.face]
        self.stops = np.unique(np.r_[stops, self.family.low, self.family.high])
        self.cycles: list[Cycle] = []
        self.reach = 1.0
        """The amplitude over which small cycles change."""
        self.birth = float(origin.x[-1])
        self.first_period = 2 * np.pi / self.hopf.omega
        # Between two Hopf points that are close together, the cycles stay small.
        gaps = [
            abs(o.x[-1] - self.birth) for o in self.others if np.abs(o.z - origin.z).max() < 0.3
        ]
        self.gap = max(min(gaps, default=np.inf), 1e-7 * self.family.width)

    def follow(self) -> CycleFamily:
        if not np.isfinite(self.hopf.vector).all():
            return CycleFamily(self.origin, [], "stalled")
        self.flow = Flow(self.hopf, self.origin.x)
        end, destination = self._steps()
        cycles = _by_criticality(self.cycles, self.origin)
        cycles = _by_criticality(cycles[::-1], destination)[::-1] if destination else cycles
        return CycleFamily(self.origin, cycles, end, destination)

    def _steps(self) -> tuple[str, Special | None]:
        last, work, taken = None, 0, self._first_step()
        while taken is not None:
            stride, tangent, length = taken
            before, orbit = stride.first, stride.last
            cycle = describe(self.flow, orbit)
            for found in [*stride.between(last, cycle, self.stops), cycle]:
                if end := self._outside(found):
                    return end, None
                self.cycles.append(found)
            last, size = cycle, _size(orbit) / self.reach
            is_shrinking = _size(orbit) < _size(before)
            if is_shrinking and size < _FIRST and (home := self._home(orbit, before)):
                self._close_in(stride, home)
                return "hopf", home
            work += len(orbit.mesh) + 50
            if end := self._diverges(orbit, before) or (work > _MOST_WORK and "limit"):
                return end, None
            taken = self._step(orbit, tangent, min(length, (0.4 if is_shrinking else 0.7) * size))
        return ("period" if last and self._lingers(orbit, 10) else "stalled"), None

    def _first_step(self) -> tuple[Stride, Orbit, float] | None:
        """To a cycle so small that it is still an ellipse, with the parameter hardly changed."""
        for reach in 3.0 ** -np.arange(12):
            self.reach = reach
            if taken := self._step(*self._seed(), _FIRST, shortest=_FIRST):
                return taken
        return None

    def _seed(self) -> tuple[Orbit, Orbit]:
        """The Hopf point as a cycle of no size, and the direction in which it grows."""
        mesh = collocation.first_mesh()
        turn = np.exp(2j * np.pi * collocation.nodes(mesh))[:, None]
        shape = (turn * self.hopf.vector / self.flow.unit).real.ravel()
        start = np.r_[0 * shape, np.log(self.first_period), self.birth]
        return Orbit(mesh, start), Orbit(mesh, np.r_[shape, 0, 0])

    def _units(self, orbit: Orbit) -> Floats:
        """The change in each unknown that counts as 1."""
        chart = self.hopf.face.chart
        by_value = min(
            self.family.width / 2,
            abs(orbit.value) + chart.scale[-1],
            self.gap / 2 + abs(orbit.value - self.birth),
        )
        by_period = np.clip(0.1 * orbit.period / self.first_period, 0.4, 2)
        least = np.clip(_size(orbit), self.reach, 1)
        level = np.maximum(orbit.amplitudes, np.abs(orbit.weights @ orbit.w) / 2)
        return np.r_[np.tile(np.maximum(least, level), len(orbit.w)), by_period, by_value]

    def _step(
        self, orbit: Orbit, tangent: Orbit, length: float, shortest: float = 1e-7
    ) -> tuple[Stride, Orbit, float] | None:
        """The step taken, the new tangent and the next length."""
        if orbit.amplitudes.any():
            mesh, _ = collocation.adapted_mesh(orbit)
            orbit, tangent = orbit.on(mesh), tangent.on(mesh)
        units = self._units(orbit)
        metric = np.r_[np.repeat(orbit.weights, orbit.w.shape[1]), 1, 1] / units**2
        direction = tangent.unknowns / np.sqrt(metric @ tangent.unknowns**2)
        while length >= shortest:
            guess = orbit.moved(length * direction)
            solved = collocation.solve(self.flow, guess, metric * direction, units)
            if solved is not None:
                new, slope, work = solved
                bend = np.sqrt(metric @ (new.unknowns - guess.unknowns) ** 2) / length
                if bend < 0.3 and not self._is_rough(new, length):
                    growth = min(1.6 if work < 5 else 0.8, 0.12 / max(bend, 1e-3))
                    stride = Stride(self.flow, orbit, new, metric, units)
                    return stride, Orbit(new.mesh, slope), min(_LONGEST, length * max(growth, 0.5))
            length /= 2.5
        return None

    @staticmethod
    def _is_rough(orbit: Orbit, length: float) -> bool:
        """Whether the orbit has moved away from where the mesh is fine."""
        return length > 2e-3 and collocation.adapted_mesh(orbit)[1] > 3e3

    def _outside(self, cycle: Cycle) -> str | None:
        family = self.family
        if not family.low <= cycle.value <= family.high:
            return "range"
        low, high = family.region(np.array(cycle.value)).T
        slack = 1e-7 * (cycle.greatest - cycle.least)
        if (cycle.least < low - slack).any() or (cycle.greatest > high + slack).any():
            return "region"
        return None

    def _home(self, orbit: Orbit, before: Orbit) -> Special | None:
        """The Hopf point that small, shrinking cycles are about to reach."""
        face, size = self.hopf.face, _size(orbit)
        share = size**2 / (_size(before) ** 2 - size**2)
        value = orbit.value + share * (orbit.value - before.value)
        slack = 5e-3 * self._units(orbit)[-1]
        mean = self.flow.points(orbit.weights @ orbit.w, value)
        spread = np.ptp(self.flow.points(orbit.w, value), axis=0)
        for other in sorted(self.others, key=lambda other: abs(other.x[-1] - value)):
            assert other.hopf
            if (
                abs(other.x[-1] - value) < 0.2 * abs(orbit.value - value) + slack
                and (np.abs(other.x - mean) <= spread + 0.05 * face.chart.stretch(other.z)).all()
                and abs(other.hopf.omega * orbit.period / (2 * np.pi) - 1) < 0.05
            ):
                return other
        return None

    def _close_in(self, stride: Stride, home: Special) -> None:
        """Add the stops that lie between the last cycle and the Hopf point."""
        orbit = stride.last
        assert home.hopf
        rest = np.r_[-orbit.deviation.ravel(), 0, home.x[-1] - orbit.value]
        back = Stride(self.flow, orbit.moved(rest), orbit, stride.metric, stride.units)
        self.cycles += back.between(None, self.cycles[-1], self.stops)[::-1]

    def _diverges(self, orbit: Orbit, before: Orbit) -> str | None:
        cycle, units = self.cycles[-1], self._units(orbit)
        peaks = orbit.w.max(axis=0)
        if (peaks[self.flow.is_log] < -16).any() and abs(orbit.value - before.value) < 1e-6 * units[
            -1
        ]:
            return "extinction"
        if (
            np.where(self.flow.is_log, peaks, np.log(1e-9 + np.abs(orbit.w).max(axis=0))) > 18
        ).any():
            return "infinity"
        recent = [cycle]
        for later, earlier in pairwise(reversed(self.cycles)):
            recent.append(earlier)
            if earlier.period > later.period * 1.01 or earlier.period < 0.85 * cycle.period:
                break
        if recent[-1].period >= 0.85 * cycle.period:
            return None
        drift = np.ptp([c.value for c in recent]) / units[-1]
        # The period of a canard also soars at a fixed value, but it stays finite.
        if drift < 2e-7:
            return "period" if self._lingers(orbit, 2) else None
        return "period" if drift < 1e-3 and cycle.period > 300 * self.first_period else None

    def _lingers(self, orbit: Orbit, slowing: float) -> bool:
        """Whether the cycle is slow and spends much of its time near one state, as a canard does not."""
        if orbit.period < slowing * self.first_period:
            return False
        u = self.flow.points(orbit(np.linspace(0, 1, 200, endpoint=False)), orbit.value)
        spread = np.ptp(self.flow.points(orbit.w, orbit.value), axis=0)
        near = (np.abs(u[:, None] - u) <= 0.01 * spread).all(axis=-1)
        return bool(near.mean(axis=0).max() > 0.2)


def _by_criticality(cycles: list[Cycle], point: Special) -> list[Cycle]:
    """Next to a Hopf point a multiplier is too near 1 to tell its side, which l1 gives."""
    l1 = point.hopf.l1 if point.hopf else None
    neutral = list(takewhile(lambda cycle: (cycle.exponents == 0).any(), cycles)) if l1 else []
    sided = [
        replace(c, exponents=np.where(c.exponents == 0, np.copysign(1e-17, l1 or 0), c.exponents))
        for c in neutral
    ]
    return sided + cycles[len(sided) :]


def _size(orbit: Orbit) -> float:
    return float(np.linalg.norm(orbit.amplitudes))

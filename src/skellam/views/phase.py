"""Phase portraits: a run's orbit among the nullclines and equilibria of its reactions."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from skellam.analyses.findings import is_prominent
from skellam.arrays import Floats
from skellam.errors import ComputationError
from skellam.model.equations import Model
from skellam.model.numeric import Function
from skellam.ode.equilibria import dependence
from skellam.ode.orbit import Orbit
from skellam.ode.states import Equilibrium
from skellam.views import style
from skellam.views.nullclines import nullcline
from skellam.views.selection import Range, Selection, padded, span
from skellam.views.uniform import equilibria_of

_MOST_STEPS = 30_000
_MOST_DOTS = 4000
# An equilibrium that lies this many times farther out than the orbit is left off the picture.
_FAR = 8
_MARKS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "o", "mfc": "black"},
    "unstable": {"marker": "o", "mfc": "white"},
    "marginal": {"marker": "o", "fillstyle": "left", "mfc": "black", "mfcalt": "white"},
    "undefined": {"marker": "s", "mfc": "white"},
}


@dataclass(frozen=True)
class _Portrait:
    model: Model
    rates: Function | None
    """None if they depend on time or position."""
    orbit: Floats
    """Shape (species, times). In space it is that of the means."""
    cloud: Floats
    """The densities at some nodes of the last frame, with shape (species, nodes)."""
    equilibria: list[Equilibrium]
    windows: list[Range]
    anchor: Floats
    """Where the species that are not drawn are held."""


def draw_phase(chosen: Selection) -> Figure:
    """Of more than two species, the planes of the first three."""
    names, portrait = chosen.run.species, _portrait(chosen)
    drawn = [names.index(name) for name in chosen.species[:3]]
    pairs = list(combinations(drawn, 2))
    drawing = style.figure(*((11, 4.8) if len(pairs) > 1 else (6.4, 5.6 if pairs else 4.6)))
    grid = drawing.subplots(1, len(pairs) or 1, squeeze=False)[0]
    for axes, pair in zip(grid, pairs, strict=False):
        _plane(axes, portrait, *pair)
    if not pairs:
        _phase_line(grid[0], portrait, drawn[0])
    entries = {t: h for a in grid for h, t in zip(*a.get_legend_handles_labels(), strict=True)}
    columns = 5 if len(pairs) > 1 else 3
    drawing.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False,
        fontsize="small",
    )  # fmt: skip
    style.headline(drawing, chosen.run.case.title, chosen.unfinished, _caveat(portrait, len(drawn)))
    return drawing


def _caveat(portrait: _Portrait, drawn: int) -> str:
    if portrait.rates is None:
        return (
            f"no nullclines, since the reactions depend on {dependence(portrait.model.reactions)}"
        )
    if len(portrait.anchor) == min(drawn, 2):
        return ""
    is_rest = any(np.array_equal(portrait.anchor, state.state) for state in portrait.equilibria)
    where = "the equilibrium nearest to the end" if is_rest else "their last means"
    return f"{'nullclines' if drawn > 1 else 'rates'} with the other species held at {where}"


def _portrait(chosen: Selection) -> _Portrait:
    run, model = chosen.run, chosen.run.case.model
    rates = None if dependence(model.reactions) else model.function(model.reactions)
    orbit = np.array([chosen.column(f"{name}.mean") for name in run.species])
    cloud = orbit[:, :0]
    if chosen.dimension:
        frame = run.frame(chosen.frames[-1] if chosen.frames else len(chosen.times) - 1)
        some = np.random.default_rng(0).permutation(len(frame.points))[:_MOST_DOTS]
        cloud = np.array([values[some] for values in frame.values.values()])
    elif rates:
        orbit = _between_frames(chosen, orbit)
    seen = np.hstack([orbit, cloud])
    sizes = np.abs(seen).max(axis=1)
    states = [
        state
        for state in equilibria_of(run).points
        if (len(sizes) <= 3 or is_prominent(state))
        and ((np.abs(state.state) <= _FAR * sizes) | (sizes == 0) | is_prominent(state)).all()
    ]
    places = np.reshape([state.state for state in states], (-1, len(sizes)))
    windows = [
        _window(row, *map(float, ends))
        for row, ends in zip(np.hstack([seen, places.T]), model.region, strict=True)
    ]
    widths = np.ptp(windows, axis=1)
    anchor = min(places, key=lambda p: np.hypot.reduce((p - orbit[:, -1]) / widths), default=None)
    anchor = orbit[:, -1] if anchor is None else anchor
    return _Portrait(model, rates, orbit, cloud, states, windows, anchor)


def _window(values: Floats, least: float, greatest: float) -> Range:
    """All the values and a margin, which ends at the region's edge unless they cross it."""
    low, high = padded(span(values), 0.12)
    slack = 1e-9 * (high - low)
    return (
        max(low, least) if values.min() >= least - slack else low,
        min(high, greatest) if values.max() <= greatest + slack else high,
    )


def _between_frames(chosen: Selection, stored: Floats) -> Floats:
    """The ODE solved again, step by step, since its frames can be too few to show a cycle."""
    case, times = chosen.run.case, chosen.times
    assert case.timing is not None
    orbit = Orbit(case.model, stored[:, 0], case.timing.end, 0, case.timing.rtol, case.timing.atol)
    states, sizes = [stored[:, 0]], np.ptp(stored, axis=1)
    try:
        for t, known in zip(times, stored.T, strict=True):
            while orbit.t < t and len(states) < _MOST_STEPS + len(times):
                orbit.step(t)
                states.append(orbit.state)
            if orbit.t < t:
                return np.hstack([np.transpose(states), stored[:, times >= t]])
            if (np.abs(orbit.state - known) > 1e-3 * sizes + 1e-9 * np.abs(known)).any():
                return stored
    except ComputationError:
        return stored
    return np.transpose(states)


def _slice(portrait: _Portrait, free: dict[int, Floats]) -> Floats:
    assert portrait.rates is not None
    return portrait.rates(*(free.get(i, held) for i, held in enumerate(portrait.anchor)))


def _plane(axes: Any, portrait: _Portrait, i: int, j: int) -> None:
    names, across, up = portrait.model.species, portrait.windows[i], portrait.windows[j]
    if portrait.rates:
        if len(names) == 2:
            _arrows(axes, portrait, i, j)
        for k in (i, j):
            curve = nullcline(lambda x, y, k=k: _slice(portrait, {i: x, j: y})[k], across, up)  # type: ignore[misc]
            look = {"color": style.line(k)["color"], "ls": "--", "lw": 1.4}
            axes.plot(*curve.T, label=f"{style.label(names[k])} nullcline", **look)
    if is_spatial := bool(portrait.cloud.size):
        look = {"color": style.colour(4), "ms": 2, "mew": 0, "alpha": 0.6, "rasterized": True}
        axes.plot(*portrait.cloud[[i, j]], "o", zorder=1.5, **look)
        axes.plot([], [], "o", color=look["color"], ms=3, label="places in the last frame")
    name = "orbit of the means" if is_spatial else "orbit"
    axes.plot(*portrait.orbit[[i, j]], color="0.15", lw=1, label=name)
    _marks(axes, portrait, lambda state: (state[i], state[j]))
    axes.set(xlabel=style.label(names[i]), ylabel=style.label(names[j]))
    axes.set(xlim=padded(across, 0.025), ylim=padded(up, 0.025))
    style.whole_numbers(axes)
    style.open_frame(axes)


def _arrows(axes: Any, portrait: _Portrait, i: int, j: int) -> None:
    """The direction of the flow, with the same length everywhere."""
    (left, right), (bottom, top) = portrait.windows[i], portrait.windows[j]
    shares = (np.arange(17) + 0.5) / 17
    x, y = np.meshgrid(left + (right - left) * shares, bottom + (top - bottom) * shares)
    u, v = _slice(portrait, {i: x, j: y})[[i, j]]
    with np.errstate(all="ignore"):
        speed = 28 * np.hypot(u / (right - left), v / (top - bottom))
        u, v = np.ma.masked_invalid([u / speed, v / speed])
    axes.quiver(
        x, y, u, v, color="0.75", angles="xy", scale_units="xy", scale=1, pivot="middle",
        width=0.003, headwidth=4,
    )  # fmt: skip


def _phase_line(axes: Any, portrait: _Portrait, i: int) -> None:
    u, name = np.linspace(*portrait.windows[i], 600), style.label(portrait.model.species[i])
    axes.axhline(0, color="0.4", lw=0.7)
    axes.plot(u, _slice(portrait, {i: u})[i], color=style.colour(0), label="rate of growth")
    _marks(axes, portrait, lambda state: (state[i], 0))
    axes.set(xlabel=name, ylabel=f"rate of growth of {name}")
    style.whole_numbers(axes)
    style.open_frame(axes)


def _marks(axes: Any, portrait: _Portrait, place: Any) -> None:
    axes.plot(*place(portrait.orbit[:, 0]), "D", color="0.15", ms=4, label="start", zorder=4)
    # Where two overlap in a projection, the stable one is on top.
    for stability, look in reversed(_MARKS.items()):
        places = [place(e.state) for e in portrait.equilibria if e.stability == stability]
        if places:
            name = "equilibrium with no Jacobian" if stability == "undefined" else None
            name = name or f"{stability} equilibrium"
            axes.plot(*np.transpose(places), ls="", mec="black", ms=7.5, label=name, **look)

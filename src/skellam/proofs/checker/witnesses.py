"""Witnesses that some solution leaves the region, grows without bound, or loses a species."""

from fractions import Fraction

from skellam.model.derivative import derivatives
from skellam.model.expression import number, total
from skellam.proofs.checker import averages
from skellam.proofs.checker.equilibrium import Centre, equilibrium
from skellam.proofs.checker.fate import TINY
from skellam.proofs.checker.local import is_smooth
from skellam.proofs.checker.notation import require
from skellam.proofs.checker.replay import replay
from skellam.proofs.checker.signs import vanishes
from skellam.proofs.checker.spans import INF, Box, Span, point
from skellam.proofs.checker.system import System, at
from skellam.proofs.verdicts import Record


def departure(system: System, witness: Record) -> None:
    """At a point on the edge of the region, a rate points out."""
    box, i = system.box(witness["state"]), system.index(witness["species"])
    inside = all(a.is_point and b.holds(a) for a, b in zip(box, system.region, strict=True))
    require(inside and system.is_lipschitz(system.rates, box), "the state is not a regular one")
    rate, side = system.rates[i], system.region[i]
    below = box[i].low == side.low and system.signs.positive(-rate, box)
    above = box[i].low == side.high and system.signs.positive(rate, box)
    require(below or above, "the rate does not point out of the region")


def escape(system: System, witness: Record) -> Box:
    """In an invariant box, sum p_i log u_i + h grows at a steady rate or faster."""
    box, powers = system.box(witness["box"]), system.numbers(witness["powers"])
    require(all(map(Span.holds, system.region, box)), "the box is not in the region")
    require(system.is_lipschitz(system.rates, box), "the rates are not Lipschitz in the box")
    require(system.points_inward(box, system.space), "the box is not invariant")
    for i, power in powers.items():
        require(power > 0 and box[i].low >= 0 and box[i].high > 0, "a logarithm is undefined")
    rate = total(number(p) * system.rates[i] / system.u[i] for i, p in powers.items())
    rate += averages.drift(system, witness) - number(TINY)
    require(system.signs.not_negative(rate, system.opened(box, powers)), "nothing keeps growing")
    return box


def uninvadable(system: System, witness: Record) -> Centre:
    """No absent species can invade, so the stable manifold has points with all of them present."""
    centre = equilibrium(system, witness["equilibrium"])
    require(centre.absent, "no species is absent")
    require(is_smooth(system, centre.box), "the rates have a kink at the state")
    for i, (side, region) in enumerate(zip(centre.box, system.region, strict=True)):
        require(side.high < region.high, "the state is on the edge of the region")
        if i in centre.absent:
            falls = system.signs.positive(-system.jacobian[i][i], centre.box)
            require(i in system.proportional and falls, f"{system.names[i]} can invade")
        else:
            require(side.low > max(region.low, 0), "the state is on the edge of the region")
    return centre


def attracting_boundary(system: System, witness: Record) -> None:
    """A product of all the densities falls on average, everywhere on the boundary.

    An origin at which every species grows can be left out, as solutions keep away from it.
    """
    fate = replay(system, witness, all_present=False)
    require(not (fate.lasting or fate.lasting_sums or fate.centre), "only bounds may come first")
    require(not fate.singular, "the rates are singular on the boundary")
    everyone = list(range(system.size))
    powers = system.numbers(witness["powers"])
    split = sorted(map(system.index, witness["split"]))
    require(list(powers) == split == everyone, "the product must have every species")
    require(len(system.proportional) == system.size, "a species has an inflow")
    required = list(averages.faces(fate, everyone, powers))
    if system.size > 1 and origin_repels(system):
        required.remove(frozenset(everyone))
    averages.on_faces(system, fate, witness, required, {i: -p for i, p in powers.items()})


def origin_repels(system: System) -> bool:
    origin = (point(0),) * system.size
    return all(system.signs.positive(growth, origin) for growth in system.growth)


def conserved(system: System, witness: Record) -> None:
    """Volterra's function is constant along solutions, and volume in log u is kept.

    By Poincare's recurrence theorem almost every solution then returns near its start for ever,
    however near the boundary or far away that is.
    """
    orthant = all(side == Span(Fraction(0), INF) for side in system.region)
    require(orthant and len(system.proportional) == system.size, "the region is not the orthant")
    require(system.is_lipschitz(system.rates, system.region), "the rates are not Lipschitz")
    centre = equilibrium(system, witness["equilibrium"])
    weights = system.numbers(witness["weights"])
    require(centre.is_interior, "a species is absent")
    require(len(weights) == system.size and min(weights.values()) > 0, "a weight is not positive")
    stars = dict(zip(system.u, centre.stars.values(), strict=True))
    rates = [rate / u for rate, u in zip(system.rates, system.u, strict=True)]
    change = total(
        number(weights[i]) * (u - stars[u]) * (rates[i] - at(rates[i], stars))
        for i, u in enumerate(system.u)
    )
    spread = total(u * derivatives([rate], u)[0] for rate, u in zip(rates, system.u, strict=True))
    box = (*system.inside, *centre.box)
    require(vanishes(change, box) and vanishes(spread, box), "the function is not conserved")

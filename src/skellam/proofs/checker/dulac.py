"""Dulac's criterion, for the last two species that have not settled.

If div(B f) < 0 in a box, it holds no cycle and no loop of orbits. If it also holds only one
equilibrium, then by Poincare and Bendixson that is its only compact invariant set.
Here B = exp(h) prod phi_k^(e_k), so div(B f)/B = div f + h' + sum e_k phi_k'/phi_k.
"""

from skellam.model.expression import Expr, number, total
from skellam.proofs.checker.averages import drift
from skellam.proofs.checker.fate import Fate
from skellam.proofs.checker.notation import read_number, require
from skellam.proofs.checker.signs import species_in
from skellam.proofs.checker.slopes import slope_row
from skellam.proofs.checker.spans import Box, Span
from skellam.proofs.checker.system import System, at, is_polynomial
from skellam.proofs.verdicts import Record


def dulac(system: System, fate: Fate, step: Record) -> Fate:
    pair, box = plane(system, fate)
    spread = total(system.jacobian[i][i] for i in pair)
    require(_within(system, step.get("potential", "0"), pair), "h involves a settled species")
    spread += drift(system, step)
    for tree, exponent in step["factors"]:
        factor = system.formula(tree)
        require(is_polynomial(factor) and _within(system, tree, pair), "a factor is no polynomial")
        require(system.signs.positive(factor, box), "a factor of B is not positive")
        spread += number(read_number(exponent)) * relative_change(system, factor)
    # The edge of the box has no area, so it adds nothing to the integral in Green's theorem.
    inside = tuple(Span(*s[:2], True, True) if i in pair else s for i, s in enumerate(box))
    negative = system.signs.positive(-on_plane(system, fate, spread), inside)
    require(negative, "the divergence is not negative")
    require_one_equilibrium(system, fate)
    return fate.settling(set(pair))


def relative_change(system: System, factor: Expr) -> Expr:
    if factor.op == "species":
        return system.per_capita(factor.index)
    return system.change(factor) / factor


def _within(system: System, tree: object, pair: list[int]) -> bool:
    return species_in([system.formula(tree)]) <= set(pair)


def plane(system: System, fate: Fate) -> tuple[list[int], Box]:
    """The two species, and a box that holds the limit sets and ends with the spans of u*."""
    fate.require_ode("Dulac's criterion")
    require(fate.centre is not None and fate.is_bounded, "no bounded box is known yet")
    assert fate.centre is not None
    require(fate.singular <= fate.persistent, "solutions may approach a singular state")
    pair = [i for i in range(system.size) if i not in fate.settled]
    require(len(pair) == 2, "exactly two species must be left")
    require(all(fate.centre.box[i].low > 0 for i in fate.persistent), "u* lacks a lasting species")
    box = system.opened(tuple(map(Span.hull, fate.limit, fate.centre.box)), fate.persistent)
    return pair, (*box, *fate.centre.box)


def on_plane(system: System, fate: Fate, expression: Expr) -> Expr:
    assert fate.centre is not None
    return at(expression, {system.u[i]: fate.centre.stars[i] for i in fate.settled})


def require_one_equilibrium(system: System, fate: Fate) -> None:
    """At each point a rate is not zero, or the matrix S in F(u) = S (u - u*) is regular."""
    assert fate.centre is not None
    pair, box = plane(system, fate)
    rates = [
        system.rates[i] / system.u[i] if i in fate.persistent else system.rates[i] for i in pair
    ]
    rates = [on_plane(system, fate, rate) for rate in rates]
    (a, b), (c, d) = (slope_row(rate, fate.centre.stars, pair).values() for rate in rates)
    signed = [system.per_capita(i) if i in fate.persistent else system.rates[i] for i in pair]
    signed = [on_plane(system, fate, rate) for rate in signed]
    choices = [a * d - b * c, *signed, *(-rate for rate in signed)]
    alone = system.signs.positive(choices[0], box) or system.signs.any_positive(choices, box)
    require(alone, "the box may hold another equilibrium")

import math
import random
from fractions import Fraction

import mpmath
import pytest
from flint import arb

from skellam.model.enclosure import Enclosure, balls, precision
from skellam.model.expression import species
from skellam.model.interval import Interval
from skellam.model.parser import parse

VARIABLES = {"u": species(0), "v": species(1)}
ENDS = [
    -math.inf,
    -1e300,
    -900,
    -7.5,
    -1,
    -0.3,
    -1e-200,
    0,
    5e-324,
    1e-9,
    0.1,
    1,
    2,
    3,
    800,
    math.inf,
]
FORMULAS = {
    "u + v": lambda u, v: u + v,
    "u - v": lambda u, v: u - v,
    "u*v": lambda u, v: u * v,
    "u/v": lambda u, v: u / v,
    "u^2": lambda u, v: u**2,
    "u^7": lambda u, v: u**7,
    "u^-3": lambda u, v: u**-3,
    "u^1.5": lambda u, v: u**1.5,
    "u^-0.5": lambda u, v: u**-0.5,
    "u^v": lambda u, v: u**v,
    "exp(u)": lambda u, v: mpmath.exp(u),
    "log(u)": lambda u, v: mpmath.log(u),
    "sqrt(u)": lambda u, v: mpmath.sqrt(u),
    "sin(u)": lambda u, v: mpmath.sin(u),
    "cos(u)": lambda u, v: mpmath.cos(u),
    "tan(u)": lambda u, v: mpmath.tan(u),
    "tanh(u)": lambda u, v: mpmath.tanh(u),
    "abs(u) - min(u, v)": lambda u, v: abs(u) - min(u, v),
    "max(u, v)": lambda u, v: max(u, v),
    "where(u < v, u, 1/v)": lambda u, v: u if u < v else 1 / v,
    "where(u <= v, 2, 3)": lambda u, v: 2 if u <= v else 3,
}


def enclose(formula, *box):
    tree = parse(formula, VARIABLES.__getitem__)
    variables = list(VARIABLES.values())[: len(box)]
    return Enclosure([tree], variables)([Interval.of(*ends) for ends in box])[0]


def true_value(formula, point):
    try:
        with mpmath.workprec(200):
            value = mpmath.mpmathify(FORMULAS[formula](*map(mpmath.mpf, point)))
    except ZeroDivisionError:
        return None
    return value if isinstance(value, mpmath.mpf) and mpmath.isfinite(value) else None


@pytest.mark.parametrize("formula", FORMULAS)
def test_an_enclosure_holds_every_value_and_admits_what_is_undefined(formula):
    draw = random.Random(1)
    for _ in range(150):
        box = [sorted([draw.choice(ENDS[1:-1]), draw.choice(ENDS)]) for _ in range(2)]
        result = enclose(formula, *box)
        for _ in range(5):
            point = [
                min(max(draw.choice([*ENDS[2:-1], draw.uniform(-9, 9)]), low), high)
                for low, high in box
            ]
            if max(map(abs, point)) > 1e4 and formula in ("u^v", "exp(u)", "tanh(u)"):
                continue
            value = true_value(formula, point)
            if value is None:
                assert not result.defined, (box, point)
            else:
                assert result.low <= value <= result.high, (box, point)


def test_wide_and_unbounded_boxes_keep_their_signs():
    assert enclose("1/(1 + u^2)", (0, math.inf)) == Interval(0.0, 1.0)
    assert enclose("exp(-u)", (0, math.inf)) == Interval(0.0, 1.0)
    assert enclose("sqrt(u) + u^1.5", (0, math.inf)).continuous
    assert enclose("log(u)", (2, 1e300)).positive


def test_a_where_that_may_switch_is_defined_but_not_continuous():
    jump = enclose("where(u < 1, 0, 1)", (0, 2))
    assert jump.defined
    assert not jump.continuous
    assert enclose("where(u < 1, 0, log(u))", (0, 0.5)).continuous


def test_one_tenth_is_enclosed_though_no_float_equals_it():
    tenth = enclose("0.1")
    assert tenth.low < Fraction(1, 10) < tenth.high


def test_balls_reach_any_precision_and_are_not_finite_where_undefined():
    trees = [parse(f, VARIABLES.__getitem__) for f in ("sin(u)^2 + cos(u)^2 - 1", "0/0 + v/v")]
    with precision(400):
        one, undefined = balls(trees, [arb(3), arb(0)])
    assert abs(one) < 1e-110
    assert not undefined.is_finite()

"""Expressions to and from SymPy.

A symbol is made from a leaf's kind and label, never from text that SymPy would interpret, so `I`,
`E`, `N` and `lambda` stay what the user meant. Importing this module imports SymPy.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from skellam.model.expression import ARITHMETIC, FUNCTIONS, ONE, PI, Expr, apply, fold, leaf, number

type Symbolic = Any
"""A SymPy expression."""

_OPERATIONS: dict[str, Callable[..., Symbolic]] = {
    **{name: getattr(sympy, name) for name in FUNCTIONS if name != "abs"},
    **ARITHMETIC,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "if_less": lambda a, b, c, d: sympy.Piecewise((c, a < b), (d, True)),
    "if_at_most": lambda a, b, c, d: sympy.Piecewise((c, a <= b), (d, True)),
}
_NAMES = {_OPERATIONS[name]: name for name in (*FUNCTIONS, "min", "max") if name != "sqrt"}
_NUMBERED = ("species", "coordinate", "equilibrium")


def symbol(variable: Expr) -> Symbolic:
    """The real symbol that stands for a leaf."""
    label = "" if variable.label is None else variable.label
    return sympy.Symbol(f"{variable.op}:{label}", real=True)


def to_sympy(expressions: Sequence[Expr]) -> list[Symbolic]:
    def visit(node: Expr, args: list[Symbolic]) -> Symbolic:
        if node.op == "number":
            return sympy.Rational(node.value.numerator, node.value.denominator)
        if node is PI:
            return sympy.pi
        return _OPERATIONS[node.op](*args) if args else symbol(node)

    return fold(expressions, visit)


def from_sympy(formula: Symbolic) -> Expr:
    """Raises `ValueError` for what an expression cannot hold, such as `I` or a special function."""
    if formula.is_Rational:
        return number(Fraction(int(formula.p), int(formula.q)))
    if formula.is_Symbol:
        kind, _, label = formula.name.partition(":")
        return leaf(kind, int(label) if kind in _NUMBERED else label or None)
    if formula in (sympy.pi, sympy.E):
        return PI if formula == sympy.pi else apply("exp", ONE)
    if formula.is_Add:
        first, *others = formula.as_ordered_terms()
        return reduce(_add, others, from_sympy(first))
    if formula.is_Mul or formula.is_Pow:
        return _product(formula)
    if isinstance(formula, sympy.Piecewise) and formula.args[-1].cond == sympy.true:
        *pieces, last = formula.args
        return reduce(_piece, reversed(pieces), from_sympy(last.expr))
    if formula.func in _NAMES:
        name, args = _NAMES[formula.func], [from_sympy(a) for a in formula.args]
        return (
            apply(name, *args) if len(args) == 1 else reduce(lambda a, b: apply(name, a, b), args)
        )
    raise ValueError(f"{formula.func.__name__} has no counterpart in an expression")


def _add(so_far: Expr, term: Symbolic) -> Expr:
    if term.could_extract_minus_sign():
        return so_far - from_sympy(-term)
    return so_far + from_sympy(term)


def _product(formula: Symbolic) -> Expr:
    scale, rest = formula.as_coeff_Mul(rational=True)
    above, below = number(abs(int(scale.p))), number(int(scale.q))
    for factor in rest.as_ordered_factors():
        if not factor.is_Pow:
            above *= from_sympy(factor)
        elif factor.exp.is_negative:
            below *= _power(factor.base, -factor.exp)
        else:
            above *= _power(factor.base, factor.exp)
    return -(above / below) if scale < 0 else above / below


def _power(base: Symbolic, exponent: Symbolic) -> Expr:
    if exponent == sympy.S.Half:
        return apply("sqrt", from_sympy(base))
    return from_sympy(base) ** from_sympy(exponent)


def _piece(otherwise: Expr, piece: Symbolic) -> Expr:
    test = piece.cond
    if getattr(test, "rel_op", None) not in ("<", "<=", ">", ">="):
        raise ValueError("only a single inequality can be a condition")
    op = "if_at_most" if test.rel_op.endswith("=") else "if_less"
    return apply(op, from_sympy(test.lts), from_sympy(test.gts), from_sympy(piece.expr), otherwise)

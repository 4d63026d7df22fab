"""Exact derivatives of expressions.

At the kink of `abs`, `min`, `max` or `where`, the result is the derivative of one side.
"""

from collections.abc import Sequence

from skellam.model.expression import ONE, ZERO, Expr, apply, fold, number, species

type Matrix = tuple[tuple[Expr, ...], ...]


def derivatives(expressions: Sequence[Expr], variable: Expr) -> list[Expr]:
    """The derivative of each expression with respect to a leaf."""

    def visit(node: Expr, slopes: list[Expr]) -> Expr:
        if node is variable:
            return ONE
        if all(slope is ZERO for slope in slopes):
            return ZERO
        return _chain_rule(node, slopes)

    return fold(expressions, visit)


def jacobian(expressions: Sequence[Expr], count: int) -> Matrix:
    """Row i, column j is the derivative of expression i with respect to species j."""
    columns = [derivatives(expressions, species(j)) for j in range(count)]
    return tuple(zip(*columns, strict=True))


def _chain_rule(node: Expr, slopes: list[Expr]) -> Expr:
    a, b = node.args[0], node.args[-1]
    da, db = slopes[0], slopes[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *slopes)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            return b * a ** (b - ONE) * da + node * apply("log", a) * db
        case "exp":
            return node * da
        case "log":
            return da / a
        case "sqrt":
            return da / (number(2) * node)
        case "sin":
            return apply("cos", a) * da
        case "cos":
            return -apply("sin", a) * da
        case "tan":
            return (ONE + node * node) * da
        case "tanh":
            return (ONE - node * node) * da
        case "abs":
            return apply("if_less", a, ZERO, -da, da)
        case "min":
            return apply("if_less", b, a, db, da)
        case "max":
            return apply("if_less", a, b, db, da)
    return apply(node.op, a, node.args[1], slopes[2], slopes[3])

"""Exact simplification: special values of functions, and powers and logarithms of monomials."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

from flint import fmpz

from skellam.model.enclosure import Enclosure
from skellam.model.expression import BRANCHES, ONE, ZERO, Expr, apply, fold, number, total

HALF = number(Fraction(1, 2))
_AT_ZERO = {"exp": ONE, "cos": ONE, "sin": ZERO, "tan": ZERO, "tanh": ZERO}


def evaluate(expressions: Sequence[Expr], values: Mapping[Expr, Expr]) -> list[Expr | None]:
    """Put in the values. The result is None where that meets 0/0 or the like."""

    def visit(node: Expr, args: list[Expr | None]) -> Expr | None:
        if node in values or not args:
            return values.get(node, node)
        a, b = args[0], args[1] if node.op in BRANCHES else None
        if a is not None and b is not None and (a is b or a.op == b.op == "number"):
            holds = node.op == "if_at_most" if a is b else _holds(node.op, a.value, b.value)
            return args[2] if holds else args[3]
        known = [arg for arg in args if arg is not None]
        return folded(node.op, *known) if len(known) == len(args) else None

    return fold(expressions, visit)


def _holds(op: str, a: Fraction, b: Fraction) -> bool:
    return a < b if op == "if_less" else a <= b


def folded(op: str, *args: Expr) -> Expr | None:
    """Like `apply`, but None where undefined, and with a square root as a power."""
    first, last = args[0], args[-1]
    if op in ("sqrt", "pow"):
        return _power(first, HALF if op == "sqrt" else last)
    if op == "div" and last is ZERO:
        return None
    if op == "sub" and first is last:
        return ZERO
    if first is ZERO and op in _AT_ZERO:
        return _AT_ZERO[op]
    if op == "log" and first.op == "exp":
        return first.args[0]
    if op == "log" and first.op == "number" and first.value <= 1:
        return None if first.value <= 0 else -apply(op, ONE / first) if first is not ONE else ZERO
    if op == "exp" and first.op == "number" and first.value < 0:
        return ONE / apply(op, -first)
    return apply(op, *args)


def _power(base: Expr, exponent: Expr) -> Expr | None:
    if base is ONE or exponent is ZERO:
        return ONE
    if base is ZERO and exponent.leaves <= {"number", "pi"}:
        return ZERO if Enclosure([exponent])()[0].positive else None
    if base.op == exponent.op == "number" and exponent.value.denominator > 1:
        if base.value < 0:
            return None
        root = rational_root(base.value, exponent.value.denominator)
        if root is not None:
            return number(root) ** number(exponent.value.numerator)
    return base**exponent


def rational_root(value: Fraction, degree: int) -> Fraction | None:
    if value < 0 or degree > 1000:
        return None
    root = Fraction(*(int(fmpz(part).root(degree)) for part in value.as_integer_ratio()))
    return root if root**degree == value else None


def is_whole(exponent: Expr) -> bool:
    return exponent.op == "number" and exponent.value.denominator == 1


def spread(expressions: Sequence[Expr], positive: Collection[Expr]) -> list[Expr]:
    """Write (u/K)^p as u^p/K^p and log(K/u) as log K - log u, if the leaves are `positive`."""

    def factors(node: Expr) -> list[tuple[Expr, Expr]] | None:
        if node in positive or node.op == "pi" or (node.op == "number" and node.value > 0):
            return [(node, ONE)]
        if node.op == "pow" and (inner := factors(node.args[0])):
            return [(base, power * node.args[1]) for base, power in inner]
        if node.op in ("mul", "div") and node.size < 50:
            left, right = map(factors, node.args)
            if left and right:
                return left + [(base, p if node.op == "mul" else -p) for base, p in right]
        return None

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return node
        plain = folded(node.op, *args) or apply(node.op, *args)
        if plain.op == "log" and (parts := factors(plain.args[0])):
            return total(power * (folded("log", base) or ZERO) for base, power in parts)
        if plain.op == "pow" and not is_whole(plain.args[1]) and (parts := factors(plain)):
            plain = ONE
            for base, power in parts:
                plain *= _power(base, power) or base**power
        return plain

    return fold(expressions, visit)

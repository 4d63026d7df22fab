import pytest

import skellam


@pytest.fixture
def follow():
    """`follow({"u": "p - u"}, 0, 1)` varies the parameter p of a model."""

    def run(reactions, low, high, *, signed=False, tables=None, cycles=False, **options):
        case = {"reactions": reactions, "parameters": {"p": high}, **(tables or {})}
        if signed:
            case["region"] = {name: ["-inf", "inf"] for name in reactions}
        return skellam.bifurcate(case, "p", (low, high), cycles=cycles, patterns=0, **options)

    return run

"""Small runs whose solutions are known in closed form, and which the elements hold exactly."""

import json
import shutil

import pytest

import skellam

HOSTILE = (
    "</title></script></pre><script>document.title='owned'</script>"
    '<img src=x onerror="window.owned=1"> $5 & $\\frac{a <!-- {0}'
)


def rising(dimension, degree):
    """u = x + 2y + t, plus xy + x^2 at degree 2 (y = 0 in 1D); and v = 3 - t/2 times x."""
    y = "y" if dimension == 2 else "0"
    box = {"rectangle": [2, 1], "cells": [4, 3]} if dimension == 2 else {"interval": 2, "cells": 5}
    return {
        "title": HOSTILE,
        "description": HOSTILE,
        "reactions": {"u": "1", "v": "-x/2"},
        "initial": {"u": f"x + 2*{y}" + f" + x*{y} + x^2" * (degree == 2), "v": "3*x"},
        "domain": box | {"degree": degree},
        "time": {"end": 4, "frames": 4},
        "output": {"pictures": False},
    }


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def exact():
    def solution(t, x, y=0, degree=1):
        return {"u": x + 2 * y + t + (x * y + x**2) * (degree == 2), "v": (3 - t / 2) * x}

    return solution


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    """`solved(case, **settings)` runs each case once, and gives a copy of its folder."""
    folders = {}

    def solve(case, **settings):
        case = rising(*case) if isinstance(case, tuple) else case
        key = repr((case, settings))
        if key not in folders:
            loaded = skellam.load(case, **{"output.pictures": False} | settings)
            folders[key] = skellam.run(loaded, tmp_path_factory.mktemp("run"), quiet=True).folder
        copy = tmp_path_factory.mktemp("copy") / "run"
        return skellam.open_run(shutil.copytree(folders[key], copy))

    return solve


@pytest.fixture
def on_two_ranks(python):
    """The folders of the four rising runs, by dimension and degree."""
    cases = {f"{n}d-{p}": rising(n, p) for n in (1, 2) for p in (1, 2)}
    script = (
        "import json, sys, skellam\n"
        "for name, case in json.loads(sys.argv[1]).items(): skellam.run(case, name, quiet=True)"
    )
    (python.folder / "cases.py").write_text(script)
    python.run("cases.py", json.dumps(cases), ranks=2)
    return {(n, p): python.folder / f"{n}d-{p}" for n in (1, 2) for p in (1, 2)}


@pytest.fixture(scope="session")
def predation():
    """Rosenzweig and MacArthur's model. It rests at (1, 1); the prey's nullcline is a parabola."""
    return {
        "reactions": {"prey": "prey*(1 - prey/2) - p*predator", "predator": "predator*(p - q)"},
        "definitions": {"p": "prey/(1 + prey)"},
        "parameters": {"q": "1/2"},
        "initial": {"prey": 1.5, "predator": 0.2},
        "time": {"end": 60, "frames": 60},
    }

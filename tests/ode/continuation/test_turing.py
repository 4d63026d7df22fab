"""Turing points, against the closed form for the Brusselator and the papers' models."""

from math import pi, sqrt

import pytest
from pytest import approx

import skellam

BRUSSELATOR = {"u": "2 - (p + 1)*u + u^2*v", "v": "p*u - u^2*v"}
DIFFUSION = {"diffusion": {"u": 1, "v": 8}}


def onset(k2):
    return 1 + 4 / 8 + k2 + 4 / (8 * k2)


def turing(result):
    return [point for point in result.points if point["kind"] == "turing"]


def test_without_a_habitat_the_turing_point_is_that_of_the_whole_line(follow):
    (point,) = turing(follow(BRUSSELATOR, 1, 8, tables=DIFFUSION))
    assert point["value"] == approx((1 + 2 / sqrt(8)) ** 2, abs=1e-10)
    assert (point["mode"], point["k2"], point["unstable"]) == (
        None,
        approx(sqrt(0.5), 1e-5),
        "above",
    )


def test_each_mode_of_a_square_is_listed_once_and_none_beyond_the_hopf_point(follow):
    points = turing(follow(BRUSSELATOR, 1, 8, tables=DIFFUSION | {"domain": {"rectangle": [6, 6]}}))
    k2 = {(m * m + n * n) * (pi / 6) ** 2 for m in range(9) for n in range(9) if m or n}
    assert [p["value"] for p in points] == approx(sorted(b for b in map(onset, k2) if b < 5), 1e-10)
    assert (points[0]["mode"], points[0]["half_waves"]) == (3, [[1, 1]])
    assert points[1]["half_waves"] == [[2, 0], [0, 2]]


def test_the_first_mode_to_grow_is_found_among_thousands(follow):
    domain = {"domain": {"interval": 5000, "cells": 10_000}}
    result = follow(BRUSSELATOR, 1, 4, tables=DIFFUSION | domain)
    best = min(range(1, 5000), key=lambda m: onset((m * pi / 5000) ** 2))
    assert turing(result)[0]["mode"] == best
    assert any("only for the 100 modes" in warning for warning in result.warnings)


def test_a_mode_enters_and_leaves_the_band_as_the_habitat_grows(follow):
    model = {name: rate.replace("p", "3") for name, rate in BRUSSELATOR.items()}
    points = turing(follow(model, 1, 6, tables=DIFFUSION | {"domain": {"interval": "p"}}))
    assert [(p["mode"], p["value"], p["unstable"]) for p in points] == [
        (1, approx(pi, abs=1e-10), "above"),
        (1, approx(pi * sqrt(2), abs=1e-10), "below"),
    ]


def test_an_ill_posed_stretch_is_reported_and_holds_no_turing_points():
    result = skellam.bifurcate("cross-diffusion-predation", "D12", (0, 3))
    assert not result.points
    assert [(t["value"], t["k2"]) for t in result.thresholds] == [(approx(1, abs=1e-7), None)]
    assert "ill-posed" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "settings", "parameter", "ends", "mode", "value"),
    [
        ("cross-diffusion-predation", {}, "D21", (0, 2.5), 4, 2.424798),
        ("cross-diffusion-predation", {"D21": 0}, "D12", (-4, 0), 4, -3.730459),
        ("cross-diffusion-competition", {}, "D21", (0, 7.3), 5, 7.179674),
    ],
)
def test_cross_diffusion_makes_patterns_past_a_threshold(
    model, settings, parameter, ends, mode, value
):
    result = skellam.bifurcate(skellam.load(model, **settings), parameter, ends, patterns=0)
    assert [(p["mode"], p["value"]) for p in result.points] == [(mode, approx(value, abs=1e-6))]


def test_the_thresholds_on_the_whole_line_are_those_of_the_closed_form():
    for model, value in (("predation", 2.421975), ("competition", 7.179650)):
        name = f"cross-diffusion-{model}"
        (line,) = skellam.bifurcate(name, "D21", (0, 8), patterns=0).thresholds
        equations = skellam.load(name).model
        entries = [entry for row in equations.jacobian for entry in row]
        a, b, c, d = equations.function(entries)(*line["state"].values())
        assert line["value"] == approx((a + d - 2 * sqrt(a * d - b * c)) / b, abs=1e-9)
        assert line["value"] == approx(value, abs=1e-6)


def test_the_first_three_modes_of_skt_turn_unstable_as_d_falls():
    points = skellam.bifurcate("skt", "d", (0.01, 0.04), patterns=0).points
    assert [(p["mode"], p["unstable"]) for p in points] == [
        (3, "below"),
        (2, "below"),
        (1, "below"),
    ]
    assert [p["value"] for p in points] == approx([0.01138347, 0.02049456, 0.03278842], abs=1e-8)

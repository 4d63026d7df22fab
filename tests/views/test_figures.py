"""What the figures hold, read back from their lines and images."""

import math

import numpy as np
import pytest

import skellam
from skellam.views.curves import outline
from skellam.views.nullclines import nullcline
from skellam.views.selection import span


def labelled(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    points = line.get_xydata()
    return points[np.isfinite(points).all(axis=1)].T


def middles(image):
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    across, up = (np.arange(columns) + 0.5) / columns, (np.arange(rows) + 0.5) / rows
    return np.meshgrid(left + (right - left) * across, bottom + (top - bottom) * up)


@pytest.mark.parametrize("degree", [1, 2])
def test_maps_hold_the_solution_at_every_pixel_on_one_scale(solved, exact, degree):
    drawing = solved((2, degree)).figure("fields", species="u", times=[1.2, 3])
    for axes, t in zip(drawing.axes, (1, 3), strict=True):
        (image,) = axes.images
        expected = exact(t, *middles(image), degree=degree)["u"]
        assert np.abs(image.get_array().filled(np.inf) - expected).max() < 1e-7
        assert image.get_clim() == pytest.approx((1, exact(3, 2, 1, degree)["u"]))
        assert (axes.get_title(), axes.get_xlabel()) == (f"t = {t}", "x")


def test_a_hole_in_the_habitat_is_left_blank_and_the_mesh_file_is_not_needed(solved, tmp_path):
    import meshio

    x, y = np.mgrid[:4, :4].reshape(2, -1)
    squares = [[k, k + 4, k + 5, k + 1] for k in (0, 1, 2, 4, 6, 8, 9, 10)]
    cells = [("triangle", np.array(squares)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))]
    path = tmp_path / "ring.msh"
    meshio.write_points_cells(path, np.column_stack([x, y, 0.0 * x]), cells, file_format="gmsh22")
    case = {"reactions": {"u": "u*(1 - u)"}, "diffusion": {"u": 1}, "initial": {"u": "x"}}
    run = solved(case | {"domain": {"mesh": str(path)}, "time": {"end": 1, "frames": 1}})
    path.unlink()

    (image,) = run.figure("fields", times=0).axes[0].images
    x, y = middles(image)
    assert (image.get_array().mask == ((abs(x - 1.5) < 0.5) & (abs(y - 1.5) < 0.5))).all()
    assert "stable on the whole line" in run.figure("dispersion").axes[0].get_title()


def test_a_quadratic_profile_is_drawn_as_a_curve(solved):
    x, u = solved((1, 2)).figure("fields", times=2).axes[0].lines[0].get_data()
    assert len(x) > 50
    assert (np.diff(x) > 0).all()
    assert u == pytest.approx(x + x**2 + 2)


def test_time_runs_upwards_in_a_space_time_diagram(solved):
    (image,) = solved((1, 1)).figure("space-time", species="v").axes[0].images
    x, t = middles(image)
    assert np.abs(image.get_array() - (3 - np.rint(t) / 2) * x).max() < 1e-9


def test_totals_are_integrals_over_the_habitat(solved):
    totals, densities, *_ = solved((2, 1)).figure("totals").axes
    t, total = labelled(totals, "habitat")
    assert total == pytest.approx(2 * (2 + t))
    assert labelled(densities, "mean")[1] == pytest.approx(2 + t)


def test_an_orbit_is_filled_in_between_frames_that_would_miss_its_cycles(solved):
    case = {"reactions": {"a": "-b", "b": "a"}, "initial": {"a": 1, "b": 0}}
    case["region"] = {"a": ["-inf", "inf"], "b": ["-inf", "inf"]}
    run = solved(case | {"time": {"end": 40, "frames": 7}})
    t, a = labelled(run.figure("totals").axes[0], "a")
    assert np.diff(t).max() < 0.5
    assert a == pytest.approx(np.cos(t), abs=1e-6)


def test_a_phase_portrait_has_the_nullclines_and_equilibria(solved, predation):
    (axes,) = solved(predation).figure("phase").axes
    u, v = labelled(axes, "prey nullcline")
    assert v[u > 0] == pytest.approx(((1 - u / 2) * (1 + u))[u > 0], abs=3e-3)
    assert u[u > 0].min() < 0.01 < 1.99 < u.max()
    u, v = labelled(axes, "predator nullcline")
    assert u[v > 0] == pytest.approx(1, abs=3e-3)
    assert labelled(axes, "stable equilibrium").tolist() == [[1], [1]]
    assert labelled(axes, "unstable equilibrium").tolist() == [[0, 2], [0, 0]]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_pole_or_a_jump_is_no_nullcline(scale):
    def rate(x, y):
        return (1 / (x / scale - 1.5) + 1) * np.where(y < 0.777 * scale, 1, -1)

    x = nullcline(rate, (0, 2.1 * scale), (0, scale))[:, 0]
    assert np.isfinite(x).sum() > 200
    assert x[np.isfinite(x)] == pytest.approx(0.5 * scale, rel=4e-2)


def test_the_dispersion_curve_is_the_larger_root_of_its_quadratic(solved):
    # The Brusselator rests at (2, 3/2), where J = [[2, 4], [-3, -4]].
    case = {
        "reactions": {"u": "2 - 4*u + u^2*v", "v": "3*u - u^2*v"},
        "diffusion": {"u": 1, "v": 16},
        "initial": {"u": 2, "v": 1},
        "domain": {"interval": 10, "cells": 4},
        "time": {"end": 1, "frames": 1},
    }
    (axes,) = solved(case).figure("dispersion").axes
    k2, rate = labelled(axes, "fastest growth rate")
    trace, determinant = -2 - 17 * k2, (2 - k2) * (-4 - 16 * k2) + 12
    assert rate == pytest.approx((trace + np.emath.sqrt(trace**2 - 4 * determinant)).real / 2)
    modes = labelled(axes, "modes of the habitat")[0]
    assert modes == pytest.approx((np.arange(len(modes)) * math.pi / 10) ** 2)
    assert "Turing instability on this habitat" in axes.get_title()


def test_the_lyapunov_figure_shows_the_recorded_column_falling(solved):
    case = {"reactions": {"u": "u*(1 - u)"}, "initial": {"u": 0.1}, "time": {"end": 8}}
    run = solved(case, **{"output.lyapunov": True})
    linear, logarithmic = run.figure("lyapunov").axes
    values = linear.lines[0].get_ydata()
    assert values.tolist() == run.series["lyapunov"].tolist()
    assert (np.diff(values) < 0).all()
    assert logarithmic.get_yscale() == "log"


def test_a_figure_that_does_not_apply_says_why(solved, predation):
    with pytest.raises(skellam.InputError, match="nothing varies in space"):
        solved(predation).figure("fields")
    with pytest.raises(skellam.InputError, match="no species moves"):
        solved(predation).figure("dispersion")


def test_thinning_a_curve_keeps_its_spikes_and_gaps():
    x, y = np.arange(100_000.0), np.zeros(100_000)
    y[[777, 5000, 31_415]] = 9, np.nan, -4
    few, heights = outline(x, y, 300)
    assert len(few) <= 302
    assert few[(heights != 0)].tolist() == [777, 5000, 31_415]


def test_rounding_errors_do_not_fill_a_scale():
    assert span(np.array([2, 2 + 1e-13])) == pytest.approx((1.9, 2.1))
    assert span(np.array([1e-30, np.nan, 3e-30])) == (1e-30, 3e-30)

"""Regions, rasters and samples, from the case file to the run's results."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import skellam

ROOT = Path(__file__).parents[2]
# Region 1 is the square left of x = 1, and region 2 the rectangle from there to x = 3.
FIELD = "6 4 0\n0 0 0 1 0 0 3 0 0 0 1 0 1 1 0 3 1 0\n1 2 5 1 1 5 4 1 2 3 6 2 2 6 5 2\n"
# Both maps are the plane x + 2y.
GRID = "ncols 2\nnrows 2\nxllcenter 0\nyllcenter 0\ncellsize 3\n6.0 9\n0 3\n"
POINTS = "Plots\nx;y;K\n-0,5;0;-0,5\n9;0;9\n-0,5;5;9,5\n"
CASE = """
[reactions]
a = "by_region"
b = "by_raster"
c = "by_points"
[parameters]
by_region = { regions = { 1 = 6, 2 = 3 } }
by_raster = { raster = "map.asc" }
by_points = { points = "map.csv" }
[diffusion]
a = "by_region"
[domain]
mesh = "field.msh"
refine = 2
[initial]
a = { regions = { 1 = 3 }, default = 0 }
b = { points = "map.csv" }
c = { raster = "map.asc" }
[time]
end = 2
frames = 1
[output]
pictures = false
probes = { here = [2.2, 0.3] }
"""


@pytest.fixture
def case(write):
    write("field.msh", FIELD), write("map.asc", GRID), write("map.csv", POINTS)
    return write("case.toml", CASE)


@pytest.mark.parametrize("ranks", [1, 2])
def test_starts_and_rates_come_from_regions_rasters_and_samples(command, case, ranks):
    command("run", case, "--out", "out", ranks=ranks)
    run = skellam.open_run(case.parent / "out")
    assert run.summary["measure"] == approx(3)
    # The total of a starts at 3*1, and gains 6*1 + 3*2 in each unit of time.
    assert run.series["a.mean"] == approx([1, 9], rel=1e-6)
    frame = run.frame()
    for name in "bc":
        assert frame.values[name] == approx(3 * frame.points[:, :2] @ [1, 2], abs=1e-9)
        assert run.series[f"{name}.at.here"] == approx([2.8, 8.4])


def test_a_gap_under_one_rank_stops_both_with_its_place(command, case, write):
    write("map.asc", "ncols 3\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 1 -9999\n")
    message = command("run", case, ranks=2, status=2).stderr
    assert "map.asc" in message and "no data at" in message


def test_a_transect_in_a_csv_sets_the_start_on_a_line(command, write):
    write("start.csv", "x,u\n0,0\n1,2\n4,0\n")
    text = '[reactions]\nu = "0"\n[diffusion]\nu = 1\n[domain]\ninterval = 4\n[time]\nend = 0.01\n'
    case = write("case.toml", text + '[initial]\nu = { points = "start.csv" }\n')
    command("run", case, "--out", "out", "--set", "output.pictures=false")
    summary = json.loads((case.parent / "out" / "summary.json").read_text())
    assert summary["species"]["u"]["mean"] == approx(1)


@pytest.mark.graphics
def test_the_invasion_of_ireland_starts_from_the_map_and_resumes_on_two_ranks(command, tmp_path):
    case = ROOT / "cases" / "ireland-invasion.toml"
    coarse = ["--out", "out", "--set", "domain.size=10", "--set", "output.pictures=false"]
    first = command("run", case, *coarse, "--set", "time.end=5", "--set", "time.frames=1")
    assert "projected to kilometres" in first.stderr
    command(
        "run", case, *coarse, "--set", "time.end=10", "--set", "time.frames=1", "--resume", ranks=2
    )
    run = skellam.open_run(tmp_path / "out")
    assert list(run.times) == [0, 5, 10]
    assert (np.diff(run.series["grey.mean"]) > 0).all()
    woodland = np.loadtxt(ROOT / "meshes" / "ireland-woodland.asc", skiprows=5)[::-1]
    for name, place in tomllib.loads(case.read_text())["output"]["probes"].items():
        column, row = np.round((np.array(place) - (-10.7, 51.3)) / 0.05).astype(int)
        cover = woodland[row - 1 : row + 1, column - 1 : column + 1].mean()
        assert run.series[f"red.at.{name}"][0] == approx(0.2 + 0.8 * cover, abs=0.04)

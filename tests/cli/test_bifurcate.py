import csv
import json

from pytest import approx

HARVEST = '[reactions]\nvalue = "value*(1 - value) - h"\n[parameters]\nh = 0.1\n'


def test_json_tables_and_diagram_agree_and_an_earlier_study_is_kept(command, tmp_path):
    (tmp_path / "lake.toml").write_text(HARVEST)
    arguments = ("bifurcate", "lake.toml", "--parameter", "h", "--range", "-1e-3", "1/2")
    printed = json.loads(command(*arguments, "--json").stdout)
    folder = tmp_path / "bifurcations" / "lake-h"
    assert (printed["format"], printed["parameter"], printed["range"]) == (1, "h", [-1e-3, 0.5])
    assert printed == json.loads((folder / "bifurcations.json").read_text())
    assert (folder / "diagram.png").read_bytes().startswith(b"\x89PNG")
    with (folder / "branches.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(printed["branches"][0]["points"])
    for row in rows:
        u = float(row["value.state"])
        assert float(row["value"]) == approx(u * (1 - u), abs=1e-10)
        assert row["stable"] == str(u > 0.5 + 1e-9).lower()

    again = command(*arguments)
    assert "LP1  fold  0.25" in again.stdout
    assert "lake-h-2" in again.stderr
    assert "--overwrite" in command(*arguments, "--out", folder, status=2).stderr


def test_a_reversed_range_exits_with_status_2_and_writes_nothing(command, tmp_path):
    result = command("bifurcate", "skt", "--parameter", "d", "--range", 1, 0, "--json", status=2)
    assert "reversed" in result.stderr
    assert not result.stdout
    assert not list(tmp_path.iterdir())


def test_two_ranks_print_one_result_and_save_the_patterns_asked_for(command, tmp_path):
    result = command(
        "bifurcate", "skt", "--parameter", "d", "--range", 0.03, 0.04, "--at", 0.031, "--json",
        "--set", "domain.cells=40", "--out", "study", ranks=2,
    )  # fmt: skip
    assert len(json.loads(result.stdout)["patterns"]) == 2
    starts = sorted((tmp_path / "study").glob("pattern-*.toml"))
    assert len(starts) == 2
    assert "d = 0.031\n" in starts[0].read_text()

"""`skellam plot`."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image, ImageSequence

import skellam
from skellam.cli.main import main
from skellam.results.figures import FIGURES


def figures(run):
    return sorted(path.name for path in run.folder.iterdir() if path.name in FIGURES)


def test_by_default_every_figure_that_applies_is_drawn_once_under_mpirun(solved, command):
    run = solved((1, 1))
    said = command("plot", run.folder, "--dpi", 40, ranks=2, env={"DISPLAY": ""}).stderr
    assert figures(run) == ["fields.png", "phase.png", "space-time.png", "totals.png"]
    assert len(said.splitlines()) == 4


def test_svg_keeps_a_title_as_the_text_that_was_typed(solved):
    title = r"<b>$5 & $\frac{a"
    run = solved((1, 1), title=title)
    assert (
        main(["plot", str(run.folder), "--kind", "fields", "--time", "2", "--format", "svg"]) == 0
    )
    texts = ElementTree.parse(run.folder / "fields.svg").iterfind(".//{*}text")
    assert {title, "t = 2", "x", "u", "v"} <= {element.text for element in texts}


def test_a_pdf_is_written_afresh_and_the_same_each_time(solved, predation):
    run, copies = solved(predation), []
    for _ in range(2):
        (run.folder / "totals.pdf").write_text("stale")
        assert main(["plot", str(run.folder), "--kind", "totals", "--format", "pdf"]) == 0
        copies.append((run.folder / "totals.pdf").read_bytes())
    assert copies[0].startswith(b"%PDF")
    assert copies[0] == copies[1]


def read_movie(path):
    if path.suffix == ".gif":
        with Image.open(path) as movie:
            return [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(movie)]
    reader = pytest.importorskip("imageio_ffmpeg").read_frames(path)
    width, height = next(reader)["size"]
    return [np.frombuffer(frame, np.uint8).reshape(height, width, 3) for frame in reader]


@pytest.mark.parametrize("suffix", ["gif", "mp4"])
def test_a_movie_shows_each_frame_on_one_colour_scale(solved, suffix):
    if suffix == "mp4":
        pytest.importorskip("imageio_ffmpeg")
    run = solved((2, 1))
    assert main(["plot", str(run.folder), "--format", suffix, "--species", "u", "--dpi", "50"]) == 0
    pictures = read_movie(run.folder / f"movie.{suffix}")
    row, column = np.array(pictures[0].shape[:2]) // 2
    colours = colormaps["viridis"](np.linspace(0, 1, 256), bytes=True)[:, :3].astype(int)
    # At any one place u rises by 1 a frame, on a scale from 0 to 8.
    u = [8 / 255 * np.abs(colours - p[row, column]).sum(axis=1).argmin() for p in pictures]
    assert np.diff(u) == pytest.approx([1, 1, 1, 1], abs=0.15)


def test_with_no_ffmpeg_the_way_out_is_named(solved, python):
    run = solved((1, 1))
    script = (
        "import sys; sys.modules['imageio_ffmpeg'] = None\n"
        "from skellam.cli.main import main; sys.exit(main())"
    )
    arguments = ("-c", script, "plot", run.folder, "--kind", "movie")
    said = python.run(*arguments, status=1, env={"PATH": ""}).stderr
    assert "pip install imageio-ffmpeg" in said
    assert figures(run) == []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--kind totls", 'did you mean "totals"'),
        ("--kind totals,space-time", "the habitat is not an interval"),
        ("--kind lyapunov", "output.lyapunov=true"),
        ("--species w", 'unknown species "w"'),
        ("--time 9", "its frames run from 0 to 4"),
        ("--time nan", "not a number"),
        ("--limits 2 1", "the lower one first"),
        ("--kind totals --format gif", "only the fields make a movie"),
        ("--kind movie --format pdf", "mp4 or gif"),
        ("--dpi 0", "between 20 and 1200"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_drawn(solved, capsys, flags, message):
    run = solved((2, 1))
    assert main(["plot", str(run.folder), *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert figures(run) == []


def test_a_failed_run_is_drawn_and_reported_as_far_as_it_got(tmp_path):
    case = {"reactions": {"u": "u^2"}, "initial": {"u": 1}, "time": {"end": 2, "frames": 21}}
    with pytest.raises(skellam.ComputationError):
        skellam.run(case | {"output": {"pictures": False}}, tmp_path, quiet=True)
    drawing = skellam.open_run(tmp_path).figure("totals")
    t, u = drawing.axes[0].lines[0].get_data()
    assert t[-1] == pytest.approx(20 / 21)
    assert u == pytest.approx(1 / (1 - t), rel=1e-6)
    assert "the run failed at t = 1" in drawing.get_suptitle()
    assert main(["report", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text()
    assert "The run failed at t = 1" in page
    assert "last fifth" not in page

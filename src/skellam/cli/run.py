"""`skellam run CASE`."""

from argparse import ArgumentParser, Namespace

from skellam.cli.case_arguments import add_case_arguments, case_from
from skellam.cli.durations import seconds
from skellam.simulation import run


def configure(parser: ArgumentParser) -> None:
    add_case_arguments(parser)
    add = parser.add_argument
    add("--out", metavar="DIR", help="the run folder (default: runs/NAME)")
    add("--resume", action="store_true", help="continue the run in DIR, if there is one")
    add("--overwrite", action="store_true", help="replace the run in DIR")
    add("--spatial", action="store_true", help="use finite elements even if nothing varies")
    add("--check-mesh", action="store_true", help="repeat on a refined mesh and report the error")
    add(
        "--max-wall-time",
        type=seconds,
        metavar="TIME",
        help="save and stop before this has passed: seconds, 90m, 12h or HH:MM:SS",
    )
    add("--quiet", action="store_true", help="print errors only")


def execute(arguments: Namespace) -> int:
    run(
        case_from(arguments),
        arguments.out,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        spatial=arguments.spatial,
        check_mesh=arguments.check_mesh,
        max_wall_time=arguments.max_wall_time,
        quiet=arguments.quiet,
    )
    return 0

"""`skellam run CASE`."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from skellam.cli.case_arguments import add_case_arguments, case_from
from skellam.simulation import run

_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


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


def seconds(text: str) -> float:
    total = 0.0
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(s|m|min|h|d|)", text):
        total = float(match[1]) * _UNITS[match[2]]
    elif match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text):
        lengths = (86400, 3600, 60, 1)
        total = sum(int(n or 0) * unit for n, unit in zip(match.groups(), lengths, strict=True))
    if total <= 0:
        raise ArgumentTypeError(f'"{text}" is not a time such as 3600, 90m, 12h or 12:00:00')
    return total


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

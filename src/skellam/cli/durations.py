"""Lengths of wall time, as people and schedulers write them."""

import re
from argparse import ArgumentTypeError

_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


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

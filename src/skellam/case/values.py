"""Checks the type and range of single values."""

import math
import re
import sys
from collections.abc import Collection, Mapping
from typing import Any

from skellam.errors import InputError, unknown


def _expected(what: str, value: Any) -> InputError:
    shown = str(value).lower() if isinstance(value, bool) else f"{value!r:.60}"
    return InputError(f"expected {what}, not {shown}")


def real(value: Any, what: str = "a number") -> int | float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise _expected(what, value)
    if abs(value) > sys.float_info.max or math.isnan(value):
        raise InputError("the number must be finite")
    return value


def integer(value: Any, least: int) -> int:
    what = f"a whole number of at least {least}"
    if isinstance(value, str) and re.fullmatch("[0-9]{1,30}", value):
        value = int(value)
    if real(value, what) != int(value) or value < least:
        raise _expected(what, value)
    return int(value)


def positive(value: float) -> float:
    if value <= 0:
        raise InputError(f"must be greater than 0, not {value:g}")
    return value


def flag(value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise _expected("true or false", value)
    return str(value).lower() == "true"


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise _expected("a text in quotes", value)
    return value


def optional_text(table: Mapping[str, Any], key: str) -> str | None:
    if key in table and not isinstance(table[key], str):
        raise InputError(f"{key}: {_expected('a text in quotes', table[key])}")
    return table.get(key)


def choice(value: Any, kind: str, known: Collection[str]) -> str:
    if text(value).lower() not in known:
        raise unknown(kind, value, known)
    return text(value).lower()


def items(value: Any, count: int, what: str) -> list[Any]:
    if not isinstance(value, list) or len(value) != count:
        raise _expected(what, value)
    return value

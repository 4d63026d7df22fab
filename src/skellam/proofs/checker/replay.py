"""Follows the steps of a certificate, each of which adds to what is known of every solution."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from skellam.proofs.checker import averages, comparison, dulac, lyapunov, region
from skellam.proofs.checker.equilibrium import equilibrium
from skellam.proofs.checker.fate import Fate
from skellam.proofs.checker.notation import require
from skellam.proofs.checker.system import System
from skellam.proofs.verdicts import Record

RULES: dict[str, Callable[[System, Fate, Record], Fate]] = {
    "growth": region.growth,
    "trap": comparison.trap,
    "ratio": comparison.ratio,
    "sum": comparison.total,
    "limit": comparison.limit,
    "decline": comparison.decline,
    "extinction": averages.extinction,
    "invasion": averages.invasion,
    "persistence": averages.persistence,
    "lyapunov": lyapunov.lyapunov,
    "dulac": dulac.dulac,
}


def advance(system: System, fate: Fate, step: Record) -> Fate:
    require(step["rule"] in RULES, f"unknown rule {step['rule']!r}")
    return RULES[step["rule"]](system, fate, step)


def history(
    system: System, certificate: Record, *, all_present: bool = True, spatial: bool = False
) -> Iterator[Fate]:
    """What is known after each step."""
    first, *steps = certificate["steps"]
    fate = region.begin(system, first, all_present=all_present, spatial=spatial)
    if "equilibrium" in certificate:
        fate = replace(fate, centre=equilibrium(system, certificate["equilibrium"]))
    yield fate
    for step in steps:
        fate = advance(system, fate, step)
        yield fate


def replay(
    system: System, certificate: Record, *, all_present: bool = True, spatial: bool = False
) -> Fate:
    *_, last = history(system, certificate, all_present=all_present, spatial=spatial)
    return last

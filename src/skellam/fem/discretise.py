"""Chooses the discretised system that suits a case's elements."""

from collections.abc import Collection

from skellam.fem.fused import FusedSystem
from skellam.fem.system import System
from skellam.layout.maps import Maps


def discretise(maps: Maps, absent: Collection[int] = ()) -> System:
    """Generated C at degree 1, and assembly by DOLFINx at degree 2. Collective."""
    if maps.nodes.degree == 1:
        return FusedSystem(maps, absent)
    from skellam.fem.assembled import AssembledSystem

    return AssembledSystem(maps, absent)

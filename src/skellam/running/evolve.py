"""Starts the kind of solution that a case needs, and loads no other."""

from skellam.arrays import Floats
from skellam.layout.maps import Maps
from skellam.running.evolution import Evolution


def evolve(maps: Maps, mode: str, start: Floats, t: float = 0.0) -> Evolution:
    """The solution that has the nodal values `start` at time `t`. Collective."""
    if mode == "ode":
        from skellam.running.uniform import UniformEvolution

        return UniformEvolution(maps, start, t)
    with maps.nodes.team.loading("petsc4py.PETSc"):
        from skellam.running.spatial import SpatialEvolution

    return SpatialEvolution(maps, start, t)

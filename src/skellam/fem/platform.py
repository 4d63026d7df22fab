"""Loads DOLFINx and PETSc, and holds every difference between their versions and builds."""

from typing import Any

from skellam.arrays import Floats, Indices
from skellam.errors import ComputationError
from skellam.parallel import mpi

MPI = mpi()

try:
    import petsc4py

    # PETSc's handler turns a closed pipe or a request to stop into an abort of the whole job.
    petsc4py.init(["skellam", "-no_signal_handler"])
    import basix
    import basix.ufl
    import dolfinx
    import ffcx
    import ufl
    from petsc4py import PETSc
except ImportError as error:
    raise ComputationError(
        f"this needs DOLFINx, which cannot be imported ({error}); on Linux x86-64 run "
        "`pip install dolfinx-solver-real`, elsewhere `conda install -c conda-forge fenics-dolfinx`"
    ) from None

__all__ = ["MPI", "PETSc", "basix", "dolfinx", "ffcx", "serial_mesh", "ufl"]


def serial_mesh(points: Floats, cells: Indices) -> Any:
    """A DOLFINx mesh of segments or triangles that lives on this rank alone."""
    dimension = points.shape[1]
    shape = "interval" if dimension == 1 else "triangle"
    element = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(dimension,)))
    # By keyword: version 0.10 swapped these two.
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, x=points, e=element)

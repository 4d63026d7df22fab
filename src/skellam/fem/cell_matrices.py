"""The stiffness and lumped mass of each linear cell on its own, assembled by DOLFINx.

On a space with no continuity between cells, the matrix of a form is the list of its cells'
matrices. A regular mesh has few shapes of cell, and each is assembled only once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from skellam.arrays import Floats, Indices
from skellam.fem import weak_form
from skellam.fem.forms import compile_form
from skellam.fem.platform import dolfinx, serial_mesh
from skellam.habitat.nodes import EDGES, Nodes

# A DOLFINx mesh takes far more memory than all that is kept of it.
_CELLS_AT_ONCE = 100_000


def cell_matrices(nodes: Nodes, cells: Indices) -> tuple[Floats, Floats]:
    """For each of `cells`, minus the stiffness along each edge, and the mass at a corner."""
    first, *rest = (cells[k : k + _CELLS_AT_ONCE] for k in range(0, len(cells), _CELLS_AT_ONCE))

    def once(form: Any) -> Any:
        return nodes.team.leader_first(lambda: compile_form(form))

    parts = [_assemble(nodes.points, first, once)]
    parts += [_assemble(nodes.points, some, compile_form) for some in rest]
    edges, masses = (np.concatenate(part) for part in zip(*parts, strict=True))
    return edges, masses


def _assemble(
    points: Floats, cells: Indices, compiled: Callable[[Any], Any]
) -> tuple[Floats, Floats]:
    used, corners = np.unique(cells, return_inverse=True)
    mesh = serial_mesh(points[used], corners)
    broken = dolfinx.fem.functionspace(mesh, ("Discontinuous Lagrange", 1))
    stiffness = dolfinx.fem.assemble_matrix(compiled(weak_form.stiffness(broken)))
    mass = dolfinx.fem.assemble_vector(compiled(weak_form.lumped_mass(broken)))
    dofs = broken.dofmap.list[np.argsort(mesh.topology.original_cell_index)]
    # A row holds its own cell's columns and no others, in rising order.
    place_in_row = (dofs[:, :, None] > dofs[:, None, :]).sum(axis=2)
    a, b = zip(*EDGES[points.shape[1]], strict=True)
    return -stiffness.data[stiffness.indptr[dofs[:, a]] + place_in_row[:, b]], mass.array[
        dofs[:, 0]
    ]

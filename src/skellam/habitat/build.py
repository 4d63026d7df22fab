"""Makes the mesh that a case's domain describes."""

from skellam.habitat.box import box_mesh
from skellam.habitat.domain import Box, Domain
from skellam.habitat.mesh import Habitat


def build_habitat(domain: Domain) -> Habitat:
    assert isinstance(domain.shape, Box)
    return box_mesh(domain.shape, domain.refine)

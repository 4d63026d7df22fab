"""Makes the mesh that a case's domain describes."""

from skellam.errors import located
from skellam.habitat.assemble import assemble
from skellam.habitat.box import box_mesh
from skellam.habitat.domain import Box, Domain
from skellam.habitat.formats.detect import read_mesh
from skellam.habitat.mesh import Habitat
from skellam.habitat.refine import refined


def build_habitat(domain: Domain) -> Habitat:
    if isinstance(domain.shape, Box):
        return box_mesh(domain.shape, domain.refine)
    with located(str(domain.shape.path)):
        habitat = assemble(read_mesh(domain.shape.path))
    with located("domain.refine"):
        return refined(habitat, domain.refine)

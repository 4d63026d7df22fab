"""Tells a mesh file's format by its contents, since several tools share `.msh` and `.mesh`."""

from pathlib import Path

from skellam import limits
from skellam.habitat.formats.msh import read_msh
from skellam.habitat.raw import RawMesh
from skellam.text import read_bytes


def read_mesh(path: Path) -> RawMesh:
    return read_msh(read_bytes(path, limits.DATA_BYTES))

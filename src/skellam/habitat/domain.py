"""What a case says about its habitat and about the maps laid over it."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Box:
    """An interval or a rectangle, cut into equal cells."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    cells: tuple[int, ...]


@dataclass(frozen=True)
class MeshFile:
    path: Path


@dataclass(frozen=True)
class Outline:
    """A coastline or border, to be filled with triangles whose sides are about `size` long."""

    path: Path
    size: float


@dataclass(frozen=True)
class Domain:
    shape: Box | MeshFile | Outline
    refine: int = 0
    degree: int = 1
    crs: str | None = None
    """The coordinate reference system of the file, if the case names one."""

    @property
    def plain_box(self) -> Box | None:
        """The shape, if it is a box that no projection bends, whose modes are then cosines."""
        return self.shape if isinstance(self.shape, Box) and self.crs is None else None


@dataclass(frozen=True)
class Region:
    """1 inside one region of the mesh and 0 elsewhere; with no `name`, 1 outside all of `among`.

    A value given by region is the sum of each region's value times this indicator.
    """

    name: str | None
    among: tuple[str, ...]
    has_default: bool


@dataclass(frozen=True)
class Raster:
    path: Path
    band: int = 1
    fill: float | str | None = None
    """What stands in where there is no data: a number, or "nearest"."""
    crs: str | None = None
    interpolation: str | None = None


@dataclass(frozen=True)
class Samples:
    """A CSV of values at scattered points."""

    path: Path
    column: str | None = None
    crs: str | None = None


@dataclass(frozen=True)
class LastState:
    """One species at the end of another run."""

    path: Path
    species: str


type Source = Region | Raster | Samples | LastState

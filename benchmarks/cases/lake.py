"""Makes build/lake.msh: a round lake with an island, in 100,000 nodes.

    python benchmarks/cases/lake.py [SCALE [FILE]]

Cells grow tenfold from the island's shore to open water. SCALE multiplies every size.
"""

import sys
from pathlib import Path

import gmsh

FILE = Path(__file__).resolve().parents[2] / "build" / "lake.msh"
FINEST = 0.000987
ISLAND = (0.3, 0.1, 0.25)


def write_lake(path: Path, scale: float) -> None:
    x, y, radius = ISLAND
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 2)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    shapes = gmsh.model.occ
    water, _ = shapes.cut(
        [(2, shapes.addDisk(0, 0, 0, 1, 1))], [(2, shapes.addDisk(x, y, 0, radius, radius))]
    )
    shapes.synchronize()
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in water], name="water")
    fields = gmsh.model.mesh.field
    size, distance = fields.add("MathEval"), f"(sqrt((x - {x})^2 + (y - {y})^2) - {radius})"
    fields.setString(size, "F", f"{scale * FINEST} * min(1 + 29 * {distance}, 10)")
    fields.setAsBackgroundMesh(size)
    gmsh.model.mesh.generate(2)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial.msh")
    gmsh.write(str(partial))
    partial.replace(path)
    print(f"{path}: {len(gmsh.model.mesh.getNodes()[0]):,} nodes", file=sys.stderr)
    gmsh.finalize()


if __name__ == "__main__":
    write_lake(
        Path(sys.argv[2]) if len(sys.argv) > 2 else FILE,
        float(sys.argv[1]) if len(sys.argv) > 1 else 1.0,
    )

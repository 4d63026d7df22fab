"""Makes ponds.msh: an invented meadow, about 60 by 40, with four ponds.

    python meshes/ponds.py

Each shore is an ellipse whose radius is rippled by a few seeded harmonics.
"""

from pathlib import Path

import gmsh
import numpy as np

SIZE = 0.494
# The centre, the two half-axes, the tilt in radians and the seed of each curve.
MEADOW = (30 + 20j, 29, 19, 0.0, 12)
PONDS = [
    (14 + 16j, 4.2, 2.4, -0.6, 1),
    (26 + 27j, 7.5, 3.2, 0.55, 2),
    (33 + 11j, 2.2, 2.7, 0.3, 3),
    (46 + 20j, 5.0, 2.8, 1.1, 4),
]


def shore(centre, width, height, tilt, seed, harmonics):
    """A closed spline in the current Gmsh model."""
    random = np.random.default_rng(seed)
    angle = np.linspace(0, 2 * np.pi, 8 * harmonics, endpoint=False)
    radius = 1 + sum(
        0.2 / k**1.15 * np.cos(k * angle + random.uniform(0, 2 * np.pi))
        for k in range(3, harmonics + 1)
    )
    ellipse = width * np.cos(angle) + 1j * height * np.sin(angle)
    knots = centre + np.exp(1j * tilt) * radius * ellipse
    points = [gmsh.model.geo.addPoint(knot.real, knot.imag, 0, SIZE) for knot in knots]
    return gmsh.model.geo.addSpline([*points, points[0]])


def main():
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 2)
    curves = [shore(*MEADOW, harmonics=14), *(shore(*pond, harmonics=5) for pond in PONDS)]
    meadow = gmsh.model.geo.addPlaneSurface([gmsh.model.geo.addCurveLoop([c]) for c in curves])
    gmsh.model.geo.synchronize()
    gmsh.model.addPhysicalGroup(1, curves[:1], name="edge")
    gmsh.model.addPhysicalGroup(1, curves[1:], name="shore")
    gmsh.model.addPhysicalGroup(2, [meadow], name="meadow")
    gmsh.model.mesh.generate(2)
    # Three decimals keep the file small.
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    for tag, point in zip(tags, coordinates.reshape(-1, 3).round(3), strict=True):
        gmsh.model.mesh.setNode(tag, point, [])
    gmsh.write(str(Path(__file__).with_suffix(".msh")))
    gmsh.finalize()


if __name__ == "__main__":
    main()

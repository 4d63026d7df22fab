"""Makes ireland.geojson, the island's coast, and ireland-woodland.asc, a synthetic map over it.

    npm pack world-atlas@2.0.2 && tar xzf world-atlas-2.0.2.tgz
    python meshes/ireland.py package/countries-10m.json

The coast and the border are Natural Earth's (public domain), as TopoJSON from world-atlas.
The woodland is invented: smoothed seeded noise, which describes no real forest.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pyproj
import shapely
from scipy.ndimage import gaussian_filter

HERE = Path(__file__).parent
# The name of each region, the country that it belongs to, and a place in it.
REGIONS = [("republic", "Ireland", (-8, 53)), ("north", "United Kingdom", (-6.8, 54.7))]
WEST, SOUTH, STEP, COLUMNS, ROWS = -10.7, 51.3, 0.05, 108, 84


def polygons(topology, country):
    """TopoJSON stores each arc once, as whole-number steps; ~n is arc n backwards."""
    scale, shift = (topology["transform"][key] for key in ("scale", "translate"))

    def arc(number):
        points = np.cumsum(topology["arcs"][max(number, ~number)], axis=0) * scale + shift
        return (points if number >= 0 else points[::-1])[:-1].round(4)

    countries = topology["objects"]["countries"]["geometries"]
    (geometry,) = (g for g in countries if g["properties"]["name"] == country)
    for rings in geometry["arcs"]:
        shell, *holes = (np.vstack([arc(number) for number in ring]) for ring in rings)
        yield shapely.Polygon(shell, holes)


def write_coast(topology):
    features = []
    for name, country, place in REGIONS:
        (land,) = (p for p in polygons(topology, country) if p.contains(shapely.Point(place)))
        geometry = shapely.geometry.mapping(shapely.orient_polygons(land))
        features.append({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
    collection = {"type": "FeatureCollection", "features": features}
    (HERE / "ireland.geojson").write_text(json.dumps(collection, separators=(",", ":")) + "\n")


def write_woodland():
    noise = np.random.default_rng(5).normal(size=(ROWS, COLUMNS))
    # A degree of longitude is 0.6 of one of latitude here.
    smooth = gaussian_filter(noise, (2.4, 4.0))
    cover = 1 / (1 + np.exp(-1.6 * (smooth - smooth.mean()) / smooth.std()))
    header = f"ncols {COLUMNS}\nnrows {ROWS}\nxllcorner {WEST}\nyllcorner {SOUTH}\ncellsize {STEP}"
    np.savetxt(HERE / "ireland-woodland.asc", cover, "%.2f", header=header, comments="")
    (HERE / "ireland-woodland.prj").write_text(pyproj.CRS(4326).to_wkt("WKT1_ESRI") + "\n")


if __name__ == "__main__":
    write_coast(json.loads(Path(sys.argv[1]).read_text()))
    write_woodland()

"""The cost of reading a mesh and taking the first step, at 200,000 and at 2,000,000 triangles.

    python benchmarks/mesh_scaling.py [--format gmsh22|gmsh|vtu|xdmf] [--text]

Each figure is for a whole `skellam run` on one rank, so short that it takes only its first few
steps. Ten times the triangles may cost twelve times the time and memory; past that, this exits 1.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SIZES = (200_000, 2_000_000)
MOST = 12
CASE = """
[reactions]
u = "u*(1 - u)"
[diffusion]
u = 1
[domain]
mesh = "{name}"
[initial]
u = "exp(-(x^2 + y^2)/1000)"
[time]
end = 1e-6
frames = 1
[output]
pictures = false
"""


def write_mesh(path, triangles, file_format, text):
    """A jittered grid, with its nodes and cells in random order as a mesh generator leaves them."""
    import meshio
    import numpy as np

    random = np.random.default_rng(0)
    side = round((triangles / 2) ** 0.5) + 1
    grid = random.permutation(side**2).reshape(side, side)
    points = np.zeros((side**2, 3))
    points[grid, :2] = np.indices(grid.shape).T + random.uniform(-0.2, 0.2, (side, side, 2))
    a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    cells = random.permutation(np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3))
    tags = {f"gmsh:{kind}": [np.ones(len(cells), int)] for kind in ("physical", "geometrical")}
    storage = {"data_format": "XML" if text else "HDF"}
    options = storage if file_format == "xdmf" else {"binary": not text}
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data=tags)
    meshio.write(path, mesh, file_format, **options)


def measure(folder, triangles, options):
    """Seconds, peak megabytes and steps."""
    path = folder / f"mesh.{options.format}"
    # A child's peak memory starts from its parent's, so this process must stay small.
    with ProcessPoolExecutor(1) as pool:
        pool.submit(write_mesh, path, triangles, options.format, options.text).result()
    (folder / "case.toml").write_text(CASE.format(name=path.name))
    command = [sys.executable, "-m", "skellam", "run", "case.toml", "--out", "out", "--overwrite"]
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        messages = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit(messages)
    steps = json.loads((folder / "out" / "summary.json").read_text())["steps"]
    return seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), steps


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--format", choices=["gmsh22", "gmsh", "vtu", "xdmf"], default="gmsh")
    parser.add_argument("--text", action="store_true", help="write the mesh as text")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # The first run compiles the forms and the kernel.
        _, small, large = (measure(Path(folder), size, options) for size in (200, *SIZES))
    print(f"{'triangles':>10}{'seconds':>10}{'peak MB':>10}{'steps':>7}")
    for size, (seconds, megabytes, steps) in zip(SIZES, (small, large), strict=True):
        print(f"{size:>10,}{seconds:>10.1f}{megabytes:>10.0f}{steps:>7}")
    ratios = large[0] / small[0], large[1] / small[1]
    print(f"{'ratio':>10}{ratios[0]:>10.1f}{ratios[1]:>10.1f}")
    return int(max(ratios) > MOST)


if __name__ == "__main__":
    sys.exit(main())

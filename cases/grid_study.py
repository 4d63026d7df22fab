"""How fast does the error fall as the mesh is refined?

    mpirun -n 2 python cases/grid_study.py

The case is built in Python, and each run is shared among all the ranks. The exact solution is
Ablowitz and Zeppetella's front of Fisher's equation, whose total grows at the speed 5/sqrt(6).
"""

import math

from mpi4py import MPI

import skellam

front = skellam.load(
    {
        "title": "An invasion front",
        "reactions": {"u": "r*u*(1 - u)"},
        "parameters": {"r": 1},
        "diffusion": {"u": 1},
        "domain": {"rectangle": [[-40, 0], [60, 4]]},
        "initial": {"u": "1/(1 + exp(x/sqrt(6)))^2"},
        "time": {"end": 6, "frames": 6, "rtol": 1e-7},
        "output": {"pictures": False},
    }
)

for cells in (100, 200, 400):
    case = skellam.load(front, **{"domain.cells": [cells, cells // 25]})
    run = skellam.run(case, f"runs/grid-study/{cells}", overwrite=True, quiet=True)
    means = run.series["u.mean"]
    speed = 100 * (means[-1] - means[0]) / 6
    if MPI.COMM_WORLD.rank == 0:
        print(f"{cells} cells: speed {speed:.6f}, error {speed - 5 / math.sqrt(6):.2e}")

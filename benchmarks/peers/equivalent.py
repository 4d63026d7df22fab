"""A cheap stand-in for the implicit peers, which finds their steps where they are too slow to.

It has their time schemes, on FiPy's five-point stencil. A cosine transform inverts the diffusion,
and the reactions are swept a given number of times, as in with_fipy.py, or until they settle,
which gives the answer of Newton's method in with_dolfinx.py.
"""

import numpy as np
from problems import PROBLEMS
from protocol import finish, parser
from scipy.fft import dctn, idctn


def main():
    flags = parser(__doc__)
    flags.add_argument("--scheme", choices=["euler", "trapezoid", "bdf2"], default="trapezoid")
    flags.add_argument("--sweeps", type=int, default=50)
    options = flags.parse_args()
    problem = PROBLEMS[options.case]
    n, dt = options.cells or problem.cells, problem.end / options.steps
    h = problem.side / n
    centres = (np.arange(n) + 0.5) * h
    u = np.array(problem.start(*np.meshgrid(centres, centres, indexing="ij")))
    modes = (2 / h * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2
    decay = dt * np.multiply.outer(problem.diffusion, np.add.outer(modes, modes))

    def transformed(values):
        return dctn(values, axes=(1, 2))

    hat = older = transformed(u)
    now = earlier = np.array(problem.rates(*u))
    for number in range(options.steps):
        guess = 2 * now - earlier
        if options.scheme == "euler":
            known, old, new, guess = hat, 0, 1, now
        elif options.scheme == "bdf2" and number:
            known, old, new = (4 * hat - older) / 3, 0, 2 / 3
        else:
            known, old, new = hat * (1 - decay / 2), 1 / 2, 1 / 2
        older, start = hat, u
        for _ in range(options.sweeps):
            hat = (known + transformed(dt * (old * now + new * guess))) / (1 + new * decay)
            before, u = u, idctn(hat, axes=(1, 2))
            guess = np.array(problem.rates(*u))
            if np.abs(u - before).max() < 1e-4 * np.abs(u - start).max():
                break
        earlier, now = now, guess
    finish(options.out, u, u.mean(axis=(1, 2)))


if __name__ == "__main__":
    main()

"""Solves a case with FiPy: finite volumes, and one linear solve for each species and sweep.

    (u' - u)/dt = D laplace(u' + u)/2 + (f(u) + f(u*))/2

In the first sweep f(u*) is extrapolated from the last two steps; later ones use the latest u'.
The scheme "euler" is that of FiPy's examples: implicit diffusion, and the reactions at u.
"""

import fipy
import numpy as np
from problems import PROBLEMS
from protocol import finish, march, parser

SOLVERS = {"cg": "LinearPCGSolver", "gmres": "LinearGMRESSolver", "lu": "LinearLUSolver"}


def main():
    flags = parser(__doc__)
    flags.add_argument("--scheme", choices=["euler", "trapezoid"], default="trapezoid")
    flags.add_argument("--sweeps", type=int, default=1)
    flags.add_argument("--linear", choices=SOLVERS, default="cg")
    options = flags.parse_args()
    problem = PROBLEMS[options.case]
    n, dt = options.cells or problem.cells, problem.end / options.steps
    theta = 1.0 if options.scheme == "euler" else 0.5

    mesh = fipy.Grid2D(nx=n, ny=n, dx=problem.side / n, dy=problem.side / n)
    start = problem.start(*mesh.cellCenters.value)
    species = [fipy.CellVariable(mesh=mesh, value=values, hasOld=True) for values in start]
    sources = [fipy.CellVariable(mesh=mesh) for _ in species]
    equations = [
        fipy.TransientTerm() == fipy.DiffusionTerm(theta * d) + source
        for d, source in zip(problem.diffusion, sources, strict=True)
    ]
    solver = getattr(fipy, SOLVERS[options.linear])(tolerance=1e-4, criterion="initial")

    def reactions():
        return np.array(problem.rates(*(u.value for u in species)))

    def solve(source_values):
        for u, equation, source, values in zip(
            species, equations, sources, source_values, strict=True
        ):
            source.value = values
            equation.solve(var=u, dt=dt, solver=solver)

    earlier = reactions()
    # The diffusion at the end of a step follows from its solve, which spares FiPy an explicit term.
    spread = np.array(
        [d * u.faceGrad.divergence.value for d, u in zip(problem.diffusion, species, strict=True)]
    )

    def step():
        nonlocal earlier, spread
        for u in species:
            u.updateOld()
        now = reactions()
        if options.scheme == "euler":
            solve(now)
            return 1
        for sweep in range(options.sweeps):
            known = (spread + now + (reactions() if sweep else 2 * now - earlier)) / 2
            solve(known)
        change = np.array([u.value - u.old.value for u in species])
        earlier, spread = now, 2 * (change / dt - known)
        return options.sweeps

    figures = march(step, options.stop or options.steps)
    state = np.array([u.value for u in species])
    finish(options.out, state, state.mean(axis=1), **figures)


if __name__ == "__main__":
    main()

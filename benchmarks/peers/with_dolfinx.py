"""Solves a case as the DOLFINx tutorials teach: a weak form, and Newton's method at each step.

It follows the Cahn-Hilliard demo: linear elements, a fixed step, and `NonlinearProblem`.
"""

from contextlib import suppress

with suppress(ModuleNotFoundError):
    import dolfinx_solver  # noqa: F401

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from problems import PROBLEMS
from protocol import finish, march, parser

KRYLOV = {"ksp_rtol": 1e-4, "ksp_max_it": 500}
LINEAR = {
    "lu": {"ksp_type": "preonly", "pc_type": "lu"},
    "mumps": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    "ilu": {"ksp_type": "gmres", "pc_type": "ilu", **KRYLOV},
    "bicgstab-ilu": {"ksp_type": "bcgs", "pc_type": "ilu", **KRYLOV},
    "jacobi": {"ksp_type": "gmres", "pc_type": "pbjacobi", **KRYLOV},
    "gamg": {"ksp_type": "gmres", "pc_type": "gamg", **KRYLOV},
}
# The weight of the new time in the rates, and those of the last three states in dt du/dt.
SCHEMES = {"euler": (1, 1, -1, 0), "trapezoid": (0.5, 1, -1, 0), "bdf2": (1, 1.5, -2, 0.5)}


def habitat(problem, options):
    if problem.side:
        n = options.cells or problem.cells
        return mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [problem.side] * 2], [n, n])
    arrays = np.load(options.mesh)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    return mesh.create_mesh(MPI.COMM_WORLD, arrays["cells"], x=arrays["points"], e=element)


def weak_rates(problem, u, w):
    u = [u[i] for i in range(len(u))]
    if problem.potential:
        phi = problem.potential(*u)
    else:
        phi = [d * density for d, density in zip(problem.diffusion, u, strict=True)]
    spread = ufl.inner(ufl.grad(ufl.as_vector(phi)), ufl.grad(w))
    return ufl.inner(ufl.as_vector(problem.rates(*u)), w) - spread


def main():
    flags = parser(__doc__)
    flags.add_argument("--scheme", choices=SCHEMES, default="trapezoid")
    flags.add_argument("--linear", choices=LINEAR, default="mumps")
    flags.add_argument("--newton", type=float, default=1e-2, help="its relative tolerance")
    flags.add_argument("--single", action="store_true", help="one iteration, whatever the residual")
    flags.add_argument("--mesh", help="a .npz file of points and cells")
    options = flags.parse_args()
    problem = PROBLEMS[options.case]

    domain = habitat(problem, options)
    count = len(problem.start(np.zeros(1), np.zeros(1)))
    space = fem.functionspace(domain, ("Lagrange", 1, (count,)))
    u, old, older = (fem.Function(space) for _ in range(3))
    u.interpolate(lambda x: np.array(problem.start(x[0], x[1])))
    old.x.array[:] = u.x.array
    w, dx = ufl.TestFunction(space), ufl.dx(domain, degree=2)
    dt = fem.Constant(domain, problem.end / options.steps)
    # A scheme of two steps needs another to start it.
    first = SCHEMES["trapezoid" if options.scheme == "bdf2" else options.scheme]
    weights = fem.Constant(domain, np.array(first, float))
    theta, change = weights[0], weights[1] * u + weights[2] * old + weights[3] * older
    rates = theta * weak_rates(problem, u, w) + (1 - theta) * weak_rates(problem, old, w)
    newton = NonlinearProblem(
        (ufl.inner(change, w) - dt * rates) * dx,
        u,
        petsc_options_prefix="peer_",
        petsc_options={
            **({"snes_type": "ksponly"} if options.single else {"snes_linesearch_type": "none"}),
            "snes_rtol": options.newton,
            "snes_error_if_not_converged": True,
            **LINEAR[options.linear],
        },
        jit_options={"cffi_extra_compile_args": ["-O3", "-march=native"]},
    )

    def step():
        older.x.array[:] = old.x.array
        old.x.array[:] = u.x.array
        newton.solve()
        weights.value[:] = SCHEMES[options.scheme]
        return newton.solver.getIterationNumber()

    figures = march(step, options.stop or options.steps)
    state = u.x.array.reshape(-1, count)
    mass = fem.assemble_vector(fem.form(w[0] * dx)).array[::count]
    finish(options.out, state.T * np.sqrt(mass), mass @ state / mass.sum(), **figures)


if __name__ == "__main__":
    main()

"""Solves a case with py-pde: finite differences on the cells' centres."""

import time

import numpy as np
import pde
from problems import PROBLEMS
from protocol import finish, parser

CLOSED = {"derivative": 0}


def from_strings(problem):
    import sympy

    rates = problem.rates(*sympy.symbols("u v"))
    lines = zip("uv", problem.diffusion, rates, strict=True)
    return pde.PDE({u: f"{d} * laplace({u}) + {f}" for u, d, f in lines}, bc=CLOSED)


class WithOperator(pde.PDEBase):
    """A custom class as py-pde's manual writes one: its Laplacian, and our reactions."""

    def __init__(self, problem):
        super().__init__()
        self.problem = problem

    def evolution_rate(self, state, t=0):
        rate = state.copy()
        for i, reaction in enumerate(self.problem.rates(*state.data)):
            rate.data[i] = self.problem.diffusion[i] * state[i].laplace(CLOSED).data + reaction
        return rate

    def make_evolution_rate(self, state, backend):
        laplace = state.grid.make_operator("laplace", bc=CLOSED, backend=backend)
        rates, (du, dv) = backend.compile_function(self.problem.rates), self.problem.diffusion

        def evolution_rate(data, t=0):
            bend_u, bend_v, rate = laplace(data[0]), laplace(data[1]), np.empty_like(data)
            for i in range(data.shape[1]):
                for j in range(data.shape[2]):
                    f, g = rates(data[0, i, j], data[1, i, j])
                    rate[0, i, j] = du * bend_u[i, j] + f
                    rate[1, i, j] = dv * bend_v[i, j] + g
            return rate

        return evolution_rate


class WithStencil(WithOperator):
    """One loop for the five-point stencil and the reactions; py-pde only does the stepping."""

    def make_evolution_rate(self, state, backend):
        import numba

        compiled = numba.njit(fastmath=True, error_model="numpy")
        rates, n = compiled(self.problem.rates), state.grid.shape[0]
        du, dv = (d / state.grid.discretization[0] ** 2 for d in self.problem.diffusion)

        @compiled
        def point(data, rate, i, j, left, right):
            below, above = max(i - 1, 0), min(i + 1, n - 1)
            u, v = data[0, i, j], data[1, i, j]
            f, g = rates(u, v)
            around = data[0, below, j] + data[0, above, j] + data[0, i, left] + data[0, i, right]
            rate[0, i, j] = f + du * (around - 4 * u)
            around = data[1, below, j] + data[1, above, j] + data[1, i, left] + data[1, i, right]
            rate[1, i, j] = g + dv * (around - 4 * v)

        def evolution_rate(data, t=0):
            rate = np.empty_like(data)
            for i in range(n):
                point(data, rate, i, 0, 0, 1)
                for j in range(1, n - 1):
                    point(data, rate, i, j, j - 1, j + 1)
                point(data, rate, i, n - 1, n - 2, n - 1)
            return rate

        return evolution_rate


FORMS = {"strings": from_strings, "operator": WithOperator, "stencil": WithStencil}


def main():
    flags = parser(__doc__)
    flags.add_argument("--form", choices=FORMS, default="strings")
    flags.add_argument("--backend", default="numba")
    flags.add_argument("--solver", default="runge-kutta")
    flags.add_argument("--tolerance", type=float, help="adapt the step to this")
    flags.add_argument("--precision", choices=["single", "double"], default="double", help="JAX's")
    options = flags.parse_args()
    problem = PROBLEMS[options.case]
    if options.backend == "jax" and options.precision == "double":
        import jax

        jax.config.update("jax_enable_x64", True)
        pde.config["backend.jax.dtype_downcasting"] = False

    grid = pde.CartesianGrid([[0, problem.side]] * 2, options.cells or problem.cells)
    start = problem.start(*np.moveaxis(grid.cell_coords, -1, 0))
    state = pde.FieldCollection([pde.ScalarField(grid, values) for values in start])
    adaptive = {"adaptive": True, "tolerance": options.tolerance} if options.tolerance else {}
    solver = pde.solvers.base.SolverBase.from_name(
        options.solver, FORMS[options.form](problem), backend=options.backend, **adaptive
    )
    dt = problem.end / options.steps
    stepper = solver.make_stepper(state, dt)
    # The first step finishes the compiling, so the clock starts after it.
    t = stepper(state, 0.0, dt)
    wall, cpu = time.perf_counter(), time.process_time()
    stepper(state, t, dt * (options.stop or options.steps))
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    means = state.data.mean(axis=(1, 2))
    finish(
        options.out, state.data, means, stepping=wall, stepping_cpu=cpu, steps=solver.info["steps"]
    )


if __name__ == "__main__":
    main()

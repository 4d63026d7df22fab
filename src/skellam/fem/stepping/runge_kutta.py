"""The classical Runge-Kutta method of order 4.

    Y2 = u + h/2 F(u),   Y3 = u + h/2 F(Y2),   Y4 = u + h F(Y3),
    result = u + (Y2 - u)/3 + 2 (Y3 - u)/3 + (Y4 - u)/3 + h/6 F(Y4).

With F(result) in place of F(Y4) the same sum has order 3, which gives the error at no cost: the
next step needs F(result) anyway.
"""

from skellam.fem.fused import combination
from skellam.fem.kernel.library import Sum
from skellam.fem.sparse import Field
from skellam.fem.stepping.explicit import Explicit


class RungeKutta(Explicit):
    name = "rk4"
    error_order = 4
    # The estimate is of the third-order sum, and the step keeps the fourth-order one.
    strictness = 0.4

    @property
    def limit(self) -> float:
        # The region of stability reaches 2.78 on the real axis, and 2.6 in every direction.
        return 2.65 / self.workspace.radius

    def stages(self, h: float) -> int:
        return 4

    def attempt(self, t: float, h: float, u: Field, rates: Field) -> tuple[int, int, Sum]:
        system = self.system
        y2, y3, y4, result = self.workspace.fields(6)[1:5]
        system.euler(combination(u, h / 2), rates, y2)
        system.stage(t + h / 2, y2, combination(u, h / 2), y3)
        system.stage(t + h / 2, y3, combination(u, h), y4)
        total = combination(u, h / 6, [(1 / 3, y2), (2 / 3, y3), (1 / 3, y4)])
        system.stage(t + h, y4, total, result)
        return 4, 5, total

"""The classical Runge-Kutta method of order 4.

    Y2 = u + h/2 F(u),   Y3 = u + h/2 F(Y2),   Y4 = u + h F(Y3),
    result = u + (Y2 - u)/3 + 2 (Y3 - u)/3 + (Y4 - u)/3 + h/6 F(Y4).

With F(result) in place of F(Y4) the same sum has order 3, which gives the error at no cost: the
next step needs F(result) anyway.
"""

from skellam.fem.passes import Pass, Sum
from skellam.fem.sparse import Field
from skellam.fem.stepping.explicit import Explicit


class RungeKutta(Explicit):
    name = "rk4"
    error_order = 4

    @property
    def limit(self) -> float:
        # The region of stability reaches 2.78 on the real axis, and 2.6 in every direction.
        return 2.65 / self.workspace.radius

    def stages(self, h: float) -> int:
        return 4

    def plan(self, t: float, h: float, u: Field, rates: Field) -> list[Pass]:
        y2, y3, y4, result, new_rates = self.workspace.fields(6)[1:6]
        total = Sum(u, h / 6, [(1 / 3, y2), (2 / 3, y3), (1 / 3, y4)])
        return [
            Pass(t, None, Sum(u, 0, earlier=(h / 2, rates)), y2),
            Pass(t + h / 2, y2, Sum(u, h / 2), y3),
            Pass(t + h / 2, y3, Sum(u, h), y4),
            Pass(t + h, y4, total, result),
            Pass(t + h, result, total, new_rates, last=True),
        ]

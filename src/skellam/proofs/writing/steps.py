"""Each step of a certificate as a paragraph."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby

from skellam.model.expression import ZERO, Expr, number, total
from skellam.proofs.checker.fate import Fate
from skellam.proofs.checker.notation import read_number
from skellam.proofs.checker.region import measure
from skellam.proofs.checker.replay import history
from skellam.proofs.checker.system import System
from skellam.proofs.verdicts import Record
from skellam.proofs.writing.lyapunov import lyapunov_paragraph
from skellam.proofs.writing.pen import Pen, listed

_FACES_SHOWN = 15
_JOINED = {"growth": "growth", "trap": "trap", "sum": "trap", "limit": "limit"}


def paragraphs(system: System, pen: Pen, certificate: Record) -> Iterator[str]:
    fates = list(history(system, certificate))
    writer = Writer(system, pen)
    steps = certificate["steps"]
    yield writer.region(steps[0])
    for _, group in groupby(range(1, len(steps)), lambda k: _JOINED.get(steps[k]["rule"], k)):
        places = list(group)
        run, before, after = [steps[k] for k in places], fates[places[0] - 1], fates[places[-1]]
        match run[0]["rule"]:
            case "growth":
                yield writer.growth(run)
            case "trap" | "sum":
                yield writer.traps(run, after)
            case "limit":
                yield writer.limits(run, after)
            case "lyapunov":
                yield lyapunov_paragraph(system, pen, run[0], before, after)
            case rule:
                yield getattr(writer, rule)(run[0], before)


@dataclass(frozen=True)
class Writer:
    system: System
    pen: Pen

    def region(self, step: Record) -> str:
        singular = bool(step["singular"])
        return self.pen.say(
            "On the region @box the rates are locally Lipschitz"
            + " wherever it has @names present" * singular
            + ", and on its edge none points out. So solutions stay in it (Nagumo)."
            + " The per-capita rate of @names is bounded below on bounded sets, so zero is not "
            "reached in finite time." * singular,
            box=self.pen.box(self.system.region),
            names=self.pen.names(step["singular"]),
        )

    def growth(self, steps: Sequence[Record]) -> str:
        sums = [self.pen.say("$W = @w$", w=self._sum(step)) for step in steps]
        return self.pen.say(
            "Solutions exist for all time (Gronwall): "
            r"$W' \le C\,(1 + W)$ holds, once $W$ is large, for @sums@order.",
            sums=listed(sums),
            order=self.pen.say(" in turn, where $C$ depends only on the species already bounded")
            * any(step["power"] for step in steps),
        )

    def traps(self, steps: Sequence[Record], after: Fate) -> str:
        clauses = []
        for step in steps:
            level = self.pen.number(step["level"])
            if step["rule"] == "sum":
                template = r"$W = @w$ has $W' \le @m\,(@c - W) - \varepsilon$"
                decay = self.pen.number(step["decay"])
                clauses.append(self.pen.say(template, w=self._sum(step), m=decay, c=level))
                continue
            template = r"$@u' \le -\varepsilon$ for $@u \ge @c$"
            if step["side"] == "lower":
                template = r"$@u' \ge \varepsilon\,@u$ for $@u \le @c$"
                if self.system.region[self.system.index(step["species"])].low < 0:
                    template = r"$@u' \ge \varepsilon$ for $@u \le @c$"
            clauses.append(self.pen.say(template, u=self.pen.name(step["species"]), c=level))
        return self.pen.say(
            r"For some $\varepsilon > 0$, and each time within the bounds found before: @clauses. "
            "So every solution enters the box @box, and stays there.",
            clauses="; ".join(clauses),
            box=self.pen.box(after.trap),
        )

    def limits(self, steps: Sequence[Record], after: Fate) -> str:
        return self.pen.say(
            "By comparison, each time within the bounds found before: @clauses. So every solution "
            "approaches the box @box.",
            clauses="; ".join(map(self._limit, steps)),
            box=self.pen.box(after.limit),
        )

    def _limit(self, step: Record) -> str:
        i = self.system.index(step["species"])
        if step["side"] == "upper":
            template = "$@u' < 0$ for $@u > @c$"
        elif self.system.region[i].low == 0 and i in self.system.proportional:
            template = "$@u'/@u > 0$ for $@u < @c$"
        else:
            template = "$@u' > 0$ for $@u < @c$"
        name, level = self.pen.name(step["species"]), self.pen.number(step["level"])
        return self.pen.say(template, u=name, c=level)

    def decline(self, step: Record, _: Fate) -> str:
        template = r"In that box $W = @w$ has $W' \le -\varepsilon\,W$, so $W \to 0$."
        return self.pen.say(template, w=self._sum(step))

    def extinction(self, step: Record, _: Fate) -> str:
        return self.pen.say(
            r"The product $P = @p$ has $P'/P < 0$ throughout that box, so $P \to 0$. Its other "
            r"factors stay above a positive bound, so $@u \to 0$.",
            p=self.product(step["powers"], step),
            u=self.pen.name(step["species"]),
        )

    def ratio(self, step: Record, _: Fate) -> str:
        return self.pen.say(
            r"In that box $(@v/@u)' \le -\varepsilon\,@v/@u$ wherever $@v/@u \ge @r$, so every "
            r"solution ends with $@v/@u \le @r$. There $@u' \ge \varepsilon\,@u$ for $@u \le @c$, "
            r"so it ends with $@u \ge @c$.",
            u=self.pen.name(step["species"]),
            v=self.pen.name(step["other"]),
            r=self.pen.number(step["ratio"]),
            c=self.pen.number(step["level"]),
        )

    def invasion(self, step: Record, _: Fate) -> str:
        return self.pen.say(
            "Let $W = @w$. On the face $W = 0$"
            + " (in the bounds from @bounds)" * bool(step["steps"])
            + ", $W'$ increases with each of @names. So $W$ is an average Lyapunov function, and "
            "every solution ends with $W$ above one positive bound.",
            w=self._sum(step),
            bounds="; ".join(map(self._limit, step["steps"])),
            names=self.pen.names(step["weights"]),
        )

    def persistence(self, step: Record, _: Fate) -> str:
        return self.pen.say(
            "Let $P = @p$. @faces So the mean of $P'/P$ is positive under every invariant measure "
            "on $P = 0$, and $P$ is an average Lyapunov function (Hutson): every solution ends "
            "with @names above one positive bound.",
            p=self.product(step["powers"], {}),
            faces=self.faces(step, "r + Q'/Q > 0"),
            names=self.pen.names(step["powers"]),
        )

    def faces(self, step: Record, inequality: str) -> str:
        """The inequality on each face of the boundary."""
        items = []
        for face in step["faces"][:_FACES_SHOWN]:
            absent = " = ".join(map(self.pen.name, face["absent"]))
            bounds = "; ".join(map(self._limit, face.get("steps", ())))
            template = "$Q = @q$ on $@absent = 0$" + " (in the bounds from @bounds)" * bool(bounds)
            q = self.product(face["multipliers"], face)
            items.append(self.pen.say(template, q=q, absent=absent, bounds=bounds))
        if (more := len(step["faces"]) - _FACES_SHOWN) > 0:
            items.append(f"the certificate has the other {more}")
        return self.pen.say(
            "On each face of that box where $P = 0$, let $r$ be the part of $P'/P$ that comes from "
            f"the absent species. Then ${inequality}$, for a function $Q$ with $Q'/Q$ of mean zero "
            "there: @items.",
            items="; ".join(items),
        )

    def dulac(self, step: Record, before: Fate) -> str:
        assert before.centre is not None
        factors = [(self.system.formula(tree), read_number(e)) for tree, e in step["factors"]]
        pair = [name for i, name in enumerate(self.system.names) if i not in before.settled]
        return self.pen.say(
            r"In the plane of @pair, $B = @b$ gives $\operatorname{div}(B f) < 0$ in the box "
            "@box, so that holds no cycle and no loop (Dulac). Its only equilibrium that "
            "solutions can approach is $@state$, which therefore attracts them all "
            "(Poincare and Bendixson).",
            pair=self.pen.names(pair),
            b=self.pen.product(factors, self._potential(step)),
            box=self.pen.box(before.limit),
            state=self.pen.state(before.centre),
        )

    def product(self, powers: Record, record: Record) -> str:
        factors = [(self.system.u[i], p) for i, p in self.system.numbers(powers).items()]
        return self.pen.product(factors, self._potential(record))

    def _potential(self, record: Record) -> Expr:
        return self.system.formula(record["potential"]) if "potential" in record else ZERO

    def _sum(self, step: Record) -> str:
        weights: dict[int, Fraction] = self.system.numbers(step["weights"])
        return self.pen.formula(
            total(number(w) * measure(self.system, i) for i, w in weights.items())
        )

"""The samples as Markdown tables. A figure whose samples are missing is left out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from statistics import median

from harness import arithmetic
from harness.jobs import NODES_A_RANK, RANKS, STAGE_NODES, Samples
from harness.settings import BANDWIDTH, CASES, LATENCY, METHODS, PEERS


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def verdict(holds: bool) -> str:
    return "yes" if holds else "**no**"


def table(title: str, heads: Sequence[str], rows: Iterable[Sequence[str]], note: str = "") -> str:
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    if not lines:
        return ""
    top = [f"## {title}", "", "| " + " | ".join(heads) + " |", "|---" * len(heads) + "|"]
    return "\n".join([*top, *lines, *(["", note] if note else []), "", ""])


class Report:
    def __init__(self, samples: Samples) -> None:
        self.samples = samples

    def values(self, job: str, key: str) -> list[float]:
        return [sample[key] for sample in self.samples[job]]

    def middle(self, job: str, key: str = "wall") -> float:
        return median(self.values(job, key))

    def spread(self, job: str, key: str = "wall") -> str:
        values = self.values(job, key)
        ends = f" ({figure(min(values))} to {figure(max(values))})" if len(values) > 1 else ""
        return figure(median(values)) + ends

    def error(self, job: str) -> str:
        if "error" not in self.samples[job][0]:
            return "as tuned"
        error = max(self.values(job, "error"))
        return f"{error:.1e}" if error <= arithmetic.ACCURACY else f"**{error:.1e}**"

    def is_accurate(self, job: str) -> bool:
        return all(sample.get("error", 0) <= arithmetic.ACCURACY for sample in self.samples[job])

    def peers(self, key: str) -> Iterator[list[str]]:
        for peer in PEERS:
            ours, theirs = f"{peer.case}/auto", f"{peer.case}/{peer.name}"
            with suppress(KeyError):
                least, aim = peer.goals[key]
                is_projected = "projected" in self.samples[theirs][0]
                their_key = "projected" if is_projected else key
                ratio = self.middle(theirs, their_key) / self.middle(ours, key)
                yield [
                    f"`{peer.case}`", peer.name, self.spread(ours, key),
                    self.spread(theirs, their_key) + ", projected" * is_projected,
                    f"{self.error(ours)}; {self.error(theirs)}", figure(ratio), f"{least}; {aim}",
                    verdict(ratio >= least and self.is_accurate(ours)),
                ]  # fmt: skip

    def starts(self) -> Iterator[list[str]]:
        for name in CASES:
            with suppress(KeyError):
                yield [
                    f"`{name}`",
                    *(self.spread(f"{name}/{j}") for j in ("auto", "cold", "output")),
                ]

    def methods(self) -> Iterator[list[str]]:
        for name in CASES:
            with suppress(KeyError):
                jobs = [f"{name}/{method}" for method in METHODS]
                cells = [self.method(job) for job in jobs]
                auto = self.middle(f"{name}/auto", "stepping")
                steps = self.samples[f"{name}/auto"][0]["steps"].items()
                fit = [job for job in jobs if not self.gave_up(job) and self.is_accurate(job)]
                ratio = max((auto / self.middle(job, "stepping") for job in fit), default=None)
                yield [
                    f"`{name}`", f"{figure(auto)} ({self.error(f'{name}/auto')})",
                    ", ".join(f"{count} {method}" for method, count in steps), *cells,
                    figure(ratio) if ratio else "under 1", verdict((ratio or 0) <= 1.3),
                ]  # fmt: skip

    def gave_up(self, job: str) -> bool:
        return "gave_up_at" in self.samples[job][0]

    def method(self, job: str) -> str:
        first = self.samples[job][0]
        if self.gave_up(job):
            return f"gave up at {first['gave_up_at']:.0%}, after {figure(first['stepping'])}"
        return f"{figure(self.middle(job, 'stepping'))} ({self.error(job)})"

    def limits(self) -> Iterator[list[str]]:
        def row(what: str, parts: str, value: float, bound: float, above: bool = False):
            goal = f"at {'least' if above else 'most'} {bound:,}"
            return [
                what,
                parts,
                figure(value),
                goal,
                verdict(value >= bound if above else value <= bound),
            ]

        def quotient(what: str, a: float, b: float, unit: str, bound: float, above: bool = False):
            return row(what, f"{figure(a)} {unit} / {figure(b)} {unit}", a / b, bound, above)

        with suppress(KeyError):
            times = (self.middle(f"scaling/{job}", "stepping") for job in ("million", "two ranks"))
            yield quotient(
                "Stepping on a million nodes, 1 rank over 2 (aim 1.9)", *times, "s", 1.6, True
            )
        with suppress(KeyError):
            stage = self.samples["stage"][0]
            for method in ("rk4", "rkc"):
                parts = (stage[f"{method} {max(STAGE_NODES)}"], stage["triad"])
                rates = (part["bytes"] / part["seconds"] / 1e9 for part in parts)
                what = f"One stage of {method} on 4 million nodes, over a STREAM triad (aim 0.8)"
                yield quotient(what, *rates, "GB/s", 0.5, True)
                for sizes in zip(STAGE_NODES[1::2], STAGE_NODES[::2], strict=True):
                    times = (1e3 * stage[f"{method} step {nodes}"]["seconds"] for nodes in sizes)
                    what = (
                        f"Time a stage in steps of {method}, {sizes[0]:,} nodes over {sizes[1]:,}"
                    )
                    yield quotient(what, *times, "ms", 12)
        with suppress(KeyError):
            large, small = (
                self.middle(f"scaling/{j}", "memory") / 1e6 for j in ("million", "tenth")
            )
            yield quotient("Peak memory, a million nodes over 100,000", large, small, "MB", 11)
            each = 1e6 * large / self.middle("scaling/million", "nodes")
            yield row("Peak bytes a node, whole process", f"{figure(large)} MB", each, 1000)
        for job, output in (("last", "last state"), ("output", "default output")):
            with suppress(KeyError):
                times = self.middle(f"small/{job}"), self.middle("small/import")
                yield quotient(f"`fisher-kpp` ({output}), over a bare import", *times, "s", 1.5)

    def model(self) -> Iterator[list[str]]:
        with suppress(KeyError):
            steps, halo = self.samples["model/steps"][0], self.samples["model/halos"][0]
            for nodes in NODES_A_RANK:
                step, growth = steps[str(nodes)], nodes * RANKS / halo["nodes"]
                ghosts = halo["ghosts"] * math.sqrt(growth)
                network = arithmetic.network_seconds(
                    RANKS, step["exchanges"], step["reductions"], halo["neighbours"],
                    2 * 8 * ghosts, LATENCY, BANDWIDTH,
                )  # fmt: skip
                total = step["seconds"] + network
                yield [
                    f"{nodes * RANKS:,}", f"{ghosts:,.0f}", str(halo["neighbours"]),
                    figure(step["exchanges"]), figure(step["reductions"]),
                    *(figure(1e3 * seconds) for seconds in (step["seconds"], network, total)),
                    figure(halo["sharing"] * growth),
                ]  # fmt: skip

    def text(self) -> str:
        sides = ["Case", "Against", "Skellam (s)", "Peer (s)", "Time errors", "Times as fast"]
        sides += ["At least; aim", "Holds"]
        medians = "Medians, with the least and the greatest in brackets."
        starts = ["Case", "Warm, last state (s)", "Cold kernel cache (s)", "Default output (s)"]
        methods = ["Case", "auto", "Its steps", *METHODS, "auto over the best", "Within 1.3"]
        model = ["Nodes", "Ghosts a rank", "Neighbours", "Exchanges a step", "Reductions a step"]
        model += ["Step on 2 ranks (ms)", "Network (ms)", "Projected step (ms)", "Sharing (s)"]
        return "".join(
            [
                table("Whole processes", sides, self.peers("wall"), medians),
                table("Time stepping alone", sides, self.peers("stepping")),
                table("Cold start and default output", starts, self.starts()),
                table("The choice of method", methods, self.methods(), _METHODS_NOTE),
                table(
                    "Scaling and overheads",
                    ["What", "Measured", "Figure", "Goal", "Holds"],
                    self.limits(),
                ),
                table(f"A projection to {RANKS:,} ranks", model, self.model(), _MODEL_NOTE),
            ]
        )


_METHODS_NOTE = "Seconds of time stepping, with the time error in brackets."
_MODEL_NOTE = f"""\
A projection, not a measurement. A step costs what it costs on 2 ranks with as many nodes each,
plus exchanges x (neighbours x latency + halo bytes / bandwidth) + reductions x 2 log2(ranks) x
latency. It assumes a latency of {LATENCY * 1e6:g} µs, {BANDWIDTH / 1e9:g} GB/s a rank, and that \
ranks do not slow
each other's memory more than 2 do. The halo is the worst of a real partition of the first row's
mesh, and grows with the root of the nodes. Sharing is the first rank's serial work to build and
split the mesh, measured for the first row and scaled in proportion."""

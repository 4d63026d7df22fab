"""Verifies every verdict in the JSON of an analysis against the model."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, partial

from skellam.model.equations import Model
from skellam.proofs.checker import local, witnesses
from skellam.proofs.checker.equilibrium import Centre, equilibrium
from skellam.proofs.checker.notation import RejectedError, read_number, require
from skellam.proofs.checker.quotients import TooLargeError
from skellam.proofs.checker.replay import replay
from skellam.proofs.checker.spans import Box
from skellam.proofs.checker.system import System
from skellam.proofs.verdicts import Modes, Record

MESH_ERROR = 0.02
"""A mode computed on a mesh counts only if it grows for every k^2 this near, relatively."""
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


def check(model: Model, document: Record, modes: Modes | None = None) -> list[str]:
    """The faults in a document, each with its place. With none, all its verdicts hold."""
    return [f"{place}: {fault}" for place, fault in faults(model, document, modes).items()]


def faults(model: Model, document: Record, modes: Modes | None) -> dict[str, str]:
    checker = _Checker(model, modes)
    checker.attempt("document", partial(checker.verify, document))
    return checker.faults


class _Checker:
    def __init__(self, model: Model, modes: Modes | None) -> None:
        self.model, self.modes = model, modes
        self.faults: dict[str, str] = {}
        self.attractors: list[Box] = []

    @cached_property
    def system(self) -> System:
        return System(self.model)

    def attempt(self, place: str, test: Callable[[], object]) -> None:
        try:
            test()
        except RejectedError as error:
            self.faults[place] = str(error)
        except TooLargeError:
            self.faults[place] = "the formulas are too large"
        except _MALFORMED as error:
            self.faults[place] = f"malformed ({type(error).__name__}: {error})"

    def verify(self, document: Record) -> None:
        entries = {f"equilibria[{k}]": entry for k, entry in enumerate(document["equilibria"])}
        # Witnesses may name the attractors, so those are verified first.
        for verdict, test in (("proved", self.attracts), ("disproved", self.fails_to_attract)):
            for place, entry in entries.items():
                state = [entry["state"][name] for name in self.model.species]
                if verdict == "proved" and entry.get("basin"):
                    self.attempt(f"{place}.basin", partial(self.basin, state, entry["basin"]))
                claim = entry["global"]
                if claim["verdict"] == verdict:
                    self.attempt(f"{place}.global", partial(test, state, claim, False))
                if claim.get("with_diffusion") == verdict:
                    spatial = partial(test, state, claim.get("diffusion"), True)
                    self.attempt(f"{place}.global.diffusion", spatial)
        for key in ("invariant", "bounded", "persistent"):
            if document[key]["verdict"] != "undecided":
                self.attempt(key, partial(getattr(self, key), document[key]))

    def invariant(self, claim: Record) -> None:
        if claim["verdict"] == "proved":
            replay(self.system, claim["certificate"], all_present=False)
        else:
            witnesses.departure(self.system, claim["witness"])

    def bounded(self, claim: Record) -> None:
        if claim["verdict"] == "proved":
            fate = replay(self.system, claim["certificate"], all_present=False)
            require(fate.is_bounded, "the steps do not bound every species")
            self._require_holds(claim["box"], fate.limit)
        elif claim["witness"]["kind"] == "conserved":
            witnesses.conserved(self.system, claim["witness"])
        else:
            witnesses.escape(self.system, claim["witness"])

    def persistent(self, claim: Record) -> None:
        system = self.system
        if claim["verdict"] == "proved":
            fate = replay(system, claim["certificate"])
            require(len(fate.persistent) == system.size, "the steps do not keep every species")
            require(fate.exists, "solutions are not known to exist for all time")
            if "box" in claim:
                self._require_holds(claim["box"], fate.limit)
            return
        self._require_starts()
        witness = claim["witness"]
        match witness["kind"]:
            case "attractor":
                require(self._attractor(witness).absent, "the attractor has every species")
            case "extinction":
                fate = replay(system, witness)
                require(any(side.high <= 0 for side in fate.limit), "no species dies out")
            case "uninvadable":
                witnesses.uninvadable(system, witness)
            case "boundary":
                witnesses.attracting_boundary(system, witness)
            case _:
                witnesses.conserved(system, witness)

    def basin(self, state: Sequence[float], claim: Record) -> None:
        certificate = claim["certificate"]
        centre = local.basin(self.system, certificate)
        require(centre.is_near(state), "the certificate is for another state")
        form = [[read_number(text) for text in row] for row in certificate["matrix"]]
        level = read_number(certificate["level"])
        same = claim["matrix"] == [list(map(float, row)) for row in form]
        require(same and claim["level"] <= float(level), "the ellipsoid is not the certificate's")
        reach = [
            max(star.high - Fraction(low), Fraction(high) - star.low)
            for star, (low, high) in zip(centre.box, self._sides(claim["box"]), strict=True)
        ]
        size = range(len(reach))
        corner = sum(abs(form[i][j]) * reach[i] * reach[j] for i in size for j in size)
        require(corner <= level, "the box is not inside the ellipsoid")
        if all(side.low >= 0 for side in centre.box):
            self.attractors.append(centre.box)

    def attracts(self, state: Sequence[float], claim: Record, spatial: bool) -> None:
        require(not spatial or self.modes is not None, "the habitat is not closed")
        fate = replay(self.system, claim["certificate"], spatial=spatial)
        require(fate.exists and len(fate.settled) == len(state), "some species has not settled")
        assert fate.centre is not None
        require(fate.centre.is_near(state), "the certificate is for another state")
        self.attractors.append(fate.centre.box)

    def fails_to_attract(self, state: Sequence[float], claim: Record, spatial: bool) -> None:
        system, witness = self.system, claim["witness"]
        self._require_starts()
        require(not spatial or self.modes is not None, "the habitat is not closed")
        match witness["kind"]:
            case "attractor":
                require(not self._attractor(witness).is_near(state), "it is the state itself")
            case "equilibrium":
                rival = equilibrium(system, witness["equilibrium"])
                require(rival.is_interior, "the other equilibrium lacks a species")
                require(not rival.is_near(state), "it is the state itself")
            case "unstable":
                if "k2" in witness:
                    require(spatial and self._has_mode(witness), "the habitat has no such mode")
                centre = local.instability(system, witness)
                require(centre.is_near(state), "the witness is for another state")
            case "uninvadable":
                require(
                    not witnesses.uninvadable(system, witness).is_near(state), "it is the state"
                )
            case "escape":
                box = witnesses.escape(system, witness)
                require(all(side.high > 0 for side in box), "the box lacks a species")
            case _:
                witnesses.conserved(system, witness)

    def _has_mode(self, witness: Record) -> bool:
        assert self.modes is not None
        low, high = map(read_number, witness["k2"])
        error = 1e-12 if self.modes.exact else MESH_ERROR
        return self.modes.k2 is None or any(
            low <= k2 * (1 - error) and k2 * (1 + error) <= high for k2 in self.modes.k2
        )

    def _attractor(self, witness: Record) -> Centre:
        box = self.system.box(witness["equilibrium"])
        require(box in self.attractors, "that state is not proved to attract anything")
        return Centre(box)

    def _require_starts(self) -> None:
        require(all(side.high > 0 for side in self.system.region), "a species is never present")

    def _sides(self, box: Record) -> list[Sequence[float]]:
        sides = [box[name] for name in self.model.species]
        require(all(math.isfinite(end) for side in sides for end in side), "the box is not finite")
        return sides

    def _require_holds(self, claimed: Record, box: Box) -> None:
        """A float stands for its shortest decimal here, as it does in a case file."""
        for (low, high), side in zip(self._sides(claimed), box, strict=True):
            wide = Fraction(repr(low)) <= side.low and side.high <= Fraction(repr(high))
            require(wide, "the box is smaller than the steps prove")

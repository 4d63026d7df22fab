"""Turns what the searches found into a verdict on each claim, with its reason."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from skellam.model.printing import number_text
from skellam.proofs.checker.equilibrium import Centre
from skellam.proofs.checker.notation import RejectedError, read_number
from skellam.proofs.checker.replay import replay
from skellam.proofs.checker.spans import Box
from skellam.proofs.inquiry import Inquiry
from skellam.proofs.search import attraction, escapes, states
from skellam.proofs.search.decimals import outward
from skellam.proofs.search.draft import Draft
from skellam.proofs.verdicts import Attraction, Bounds, Claim, Modes, Proofs, Record

_CONSERVED = "Volterra's function is constant along every solution, so none is drawn in"
_METHODS = {
    "decline": "a declining sum",
    "extinction": "extinction by a product of powers",
    "invasion": "an average Lyapunov function",
    "persistence": "an average Lyapunov function",
    "dulac": "Dulac's criterion",
}


@dataclass(frozen=True)
class Claims:
    inquiry: Inquiry
    modes: Modes | None

    def proofs(self) -> Proofs:
        inquiry = self.inquiry
        invariant, bounded = self.invariant(), self.bounded()
        everywhere = [self.everywhere(k) for k in range(inquiry.asked)]
        equilibria = tuple(
            Attraction(claim, self.with_diffusion(k, claim), inquiry.basins.get(k))
            for k, claim in enumerate(everywhere)
        )
        persistent = self.persistent()
        return Proofs(invariant, bounded, persistent, equilibria, bool(inquiry.exhausted - {"box"}))

    def invariant(self) -> Claim:
        inquiry = self.inquiry
        if draft := inquiry.all_solutions:
            reason = "on the edge of the region no rate points out"
            return Claim("proved", reason, "Nagumo's condition", {"steps": [draft.steps[0]]})
        witness = inquiry.within_budget("bounded", lambda: escapes.departure(inquiry.system))
        if witness is None:
            return Claim("undecided", inquiry.obstacles[False])
        place = self._state(Centre(inquiry.system.box(witness["state"])))
        reason = f"at {place} the rate of {witness['species']} points out of the region"
        inquiry.obstacles[False] = reason
        return Claim("disproved", reason, evidence=witness)

    def bounded(self) -> Claim:
        inquiry, draft = self.inquiry, self.inquiry.all_solutions
        if draft and draft.fate.is_bounded:
            method, box = _method(draft.certificate), self._box(draft.fate.limit)
            return Claim(
                "proved", "every solution approaches a box", method, draft.certificate, box
            )
        if inquiry.escape:
            return Claim("disproved", self._escape(inquiry.escape), evidence=inquiry.escape)
        if inquiry.conserved:
            return Claim("disproved", _CONSERVED, evidence=inquiry.conserved)
        limit = draft.fate.limit if draft else ()
        names = self._names(i for i, side in enumerate(limit) if not side.finite)
        return self._undecided(
            "bounded", f"no comparison or weighted sum was found to bound {names}"
        )

    def everywhere(self, k: int) -> Claim:
        inquiry = self.inquiry
        if inquiry.proof and k == inquiry.candidate:
            certificate = inquiry.proof.certificate
            reason = "every solution with all species present tends to it"
            return Claim("proved", reason, _method(certificate), certificate)
        if found := self._rival(k) or self._instability(k):
            return found
        if inquiry.conserved:
            return Claim("disproved", _CONSERVED, evidence=inquiry.conserved)
        if inquiry.escape and all(s.high > 0 for s in inquiry.system.box(inquiry.escape["box"])):
            return Claim("disproved", self._escape(inquiry.escape), evidence=inquiry.escape)
        if inquiry.centre(k) is None:
            reason = "the rates are singular or degenerate there, so no method applies"
        elif not inquiry.is_bounded:
            reason = "no box is known to hold the solutions, and no Lyapunov function was found"
        else:
            reason = "no Lyapunov or Dulac function was found, and no other attractor"
        return self._undecided("global", reason)

    def _rival(self, k: int) -> Claim | None:
        inquiry = self.inquiry
        for kind, centres, reason in (
            ("attractor", inquiry.attractors, "solutions near {} tend there instead"),
            ("equilibrium", inquiry.interior, "{} is another equilibrium with every species"),
            (
                "uninvadable",
                inquiry.uninvadable,
                "some solutions tend to {}, which none can invade",
            ),
        ):
            for centre in centres:
                if not centre.is_near(inquiry.states[k]):
                    witness = inquiry.witness(kind, centre)
                    return Claim("disproved", reason.format(self._state(centre)), evidence=witness)
        return None

    def _instability(self, k: int) -> Claim | None:
        inquiry = self.inquiry
        centre = inquiry.centre(k) if inquiry.growth[k] > 0 else None
        witness = centre and inquiry.within_budget(
            "global", lambda: states.instability(inquiry.system, centre, inquiry.jacobians[k], {})
        )
        return Claim("disproved", "it is unstable", evidence=witness) if witness else None

    def with_diffusion(self, k: int, claim: Claim) -> Claim | None:
        inquiry, system, modes = self.inquiry, self.inquiry.system, self.modes
        if not system.model.moves:
            return None
        if modes is None:
            return Claim("undecided", "proofs carry over only to a habitat with a closed boundary")
        if claim.verdict == "disproved":
            return replace(claim, reason=f"even for uniform solutions, {claim.reason}")
        centre = inquiry.centre(k)
        witness = centre and inquiry.within_budget(
            "global", lambda: states.growing_mode(system, centre, modes)
        )
        if witness:
            k2 = number_text(float(sum(map(read_number, witness["k2"])) / 2))
            source = "" if modes.exact else ", as computed on the mesh,"
            return Claim("disproved", f"the mode with k^2 = {k2}{source} grows", evidence=witness)
        if claim.evidence is None:
            return Claim("undecided", "it is undecided even without diffusion")
        return self._carried_over(claim.evidence)

    def _carried_over(self, certificate: Record) -> Claim:
        inquiry = self.inquiry
        try:
            done = inquiry.within_budget(
                "global", lambda: replay(inquiry.system, certificate, spatial=True)
            )
        except RejectedError as error:
            draft = inquiry.attracted(inquiry.spatial_solutions)
            if not (draft and attraction.is_finished(draft)):
                return Claim("undecided", str(error))
            done, certificate = draft.fate, draft.certificate
        if done is None:
            return self._undecided("global", "")
        reason = "each step holds for the PDE too, by the maximum principle and convexity"
        return Claim("proved", reason, _method(certificate), {"spatial": True, **certificate})

    def persistent(self) -> Claim:
        inquiry, size = self.inquiry, self.inquiry.system.size
        for kind, centres in (
            ("attractor", inquiry.attractors),
            ("uninvadable", inquiry.uninvadable),
        ):
            for centre in (centre for centre in centres if centre.absent):
                lost = self._names(centre.absent)
                reason = f"some solutions tend to {self._state(centre)}, without {lost}"
                return Claim("disproved", reason, evidence=inquiry.witness(kind, centre))
        if inquiry.conserved:
            return Claim("disproved", _CONSERVED, evidence=inquiry.conserved)
        draft = inquiry.proof or inquiry.persisting()
        if draft and draft.fate.exists and len(draft.fate.persistent) == size:
            return self._persists(draft)
        for attempt in filter(None, (draft, inquiry.attempt)):
            if lost := self._names(i for i, s in enumerate(attempt.fate.limit) if s.high <= 0):
                steps = {"kind": "extinction", **attempt.certificate}
                return Claim("disproved", f"every solution loses {lost}", evidence=steps)
        if witness := inquiry.attracting_boundary():
            reason = "the boundary attracts: near it, a product of the densities falls on average"
            return Claim("disproved", reason, evidence=witness)
        if draft is None or draft.fate.is_compact:
            names = self._names(set(range(size)) - draft.fate.persistent if draft else ())
            reason = f"no average Lyapunov function was found for {names}"
        elif draft.fate.is_bounded:
            reason = "solutions may approach states where the rates are singular"
        else:
            reason = "no box is known to hold the solutions"
        return self._undecided("persistent", reason)

    def _persists(self, draft: Draft) -> Claim:
        fate, method = draft.fate, _method(draft.certificate)
        if draft is self.inquiry.proof:
            reason = "every solution tends to the coexistence state"
            return Claim("proved", reason, "global stability", draft.certificate)
        if fate.is_bounded and all(side.low > 0 for side in fate.limit):
            reason = "every solution approaches a box with no species absent"
            return Claim("proved", reason, method, draft.certificate, self._box(fate.limit))
        reason = "missing species invade, on average, everywhere on the boundary"
        return Claim("proved", reason, method, draft.certificate)

    def _undecided(self, subject: str, reason: str) -> Claim:
        inquiry = self.inquiry
        if inquiry.all_solutions is None:
            reason = f"solutions are not known to stay in the region: {inquiry.obstacles[False]}"
        elif {subject, "bounded"} & inquiry.exhausted:
            reason = "the search ran out of its budget"
        elif not inquiry.all_solutions.fate.exists:
            reason = "solutions are not known to exist for all time"
        return Claim("undecided", reason)

    def _escape(self, witness: Record) -> str:
        box = self.inquiry.system.box(witness["box"])
        lost = self._names(Centre(box).absent)
        return f"some solutions{f' without {lost}' if lost else ''} grow without bound"

    def _names(self, indices: Iterable[int]) -> str:
        return ", ".join(self.inquiry.system.names[i] for i in sorted(indices))

    def _state(self, centre: Centre) -> str:
        return f"({', '.join(map(number_text, centre.state))})"

    def _box(self, box: Box) -> Bounds:
        return dict(zip(self.inquiry.system.names, map(outward, box), strict=True))


def _method(certificate: Record) -> str:
    """The methods that finish the proof, or else those that bound it."""
    methods = []
    for step in certificate["steps"]:
        if step["rule"] == "lyapunov":
            methods.append(_function_name(step))
        elif step["rule"] in _METHODS:
            methods.append(_METHODS[step["rule"]])
        elif step["rule"] == "limit" and step["side"] == "upper" and step["level"] == "0":
            methods.append("extinction by comparison")
    sums = any(step["rule"] == "sum" for step in certificate["steps"])
    return ", then ".join(dict.fromkeys(methods)) or "comparison" + " and weighted sums" * sums


def _function_name(step: Record) -> str:
    forms = {term["form"] for term in step["terms"]} - {"linear"}
    if "integral" in forms:
        return "a Lyapunov function of Hsu's integral form"
    if "volterra" in forms:
        return "Volterra's Lyapunov function" + " with quadratic terms" * ("square" in forms)
    return f"a {'quadratic' if forms else 'linear'} Lyapunov function"

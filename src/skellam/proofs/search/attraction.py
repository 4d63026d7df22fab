"""The plan of a proof of global stability.

First one Lyapunov function for everything. Failing that, species are removed and the box is
narrowed in turn, and what is left is settled on the limit sets.
"""

from dataclasses import replace

from skellam.proofs.checker.equilibrium import Centre
from skellam.proofs.search import planar, products, volterra
from skellam.proofs.search.bounds import tightened
from skellam.proofs.search.draft import Draft
from skellam.proofs.search.multipliers import Landmarks

_ROUNDS = (1, 1, 2, 4, 8, 16)


def is_finished(draft: Draft) -> bool:
    return len(draft.fate.settled) == draft.system.size


def attracted(bounded: Draft, centre: Centre, landmarks: Landmarks) -> Draft:
    """As much as can be shown of the claim that solutions tend to the centre."""
    draft = replace(bounded, fate=replace(bounded.fate, centre=centre))
    if not draft.fate.exists:
        return draft
    draft = _one_function(draft) or draft
    for rounds in _ROUNDS:
        if is_finished(draft):
            break
        before = draft.fate
        draft = _settled(_emptied(tightened(draft, rounds), landmarks), landmarks)
        if draft.fate == before:
            break
    return draft


def _one_function(draft: Draft) -> Draft | None:
    region, trap = draft.system.region, volterra.entered_box(draft)
    found = volterra.along_solutions(draft, region, whole=True)
    return found or volterra.along_solutions(draft, trap)


def with_one_function(bounded: Draft, centre: Centre) -> Draft | None:
    """A proof whose last step is a function of all the species that falls along solutions."""
    draft = replace(bounded, fate=replace(bounded.fate, centre=centre))
    found = volterra.along_solutions(draft, draft.system.region, whole=True)
    for rounds in (0, *_ROUNDS):
        narrower = tightened(draft, rounds)
        if found or (rounds and narrower is draft):
            break
        draft = narrower
        found = volterra.along_solutions(draft, volterra.entered_box(draft), whole=True)
    return found


def _emptied(draft: Draft, landmarks: Landmarks) -> Draft:
    """Remove the species that the centre lacks."""
    assert draft.fate.centre is not None
    absent = draft.fate.centre.absent
    while draft.fate.is_compact and (left := [i for i in absent if i not in draft.fate.settled]):
        longer = products.decline(draft, left) if len(left) > 1 else None
        for i in left if draft.fate.diffusivities is None else ():
            if longer is None and i in draft.system.proportional & draft.fate.present:
                longer = products.extinction(draft, i, landmarks)
        if longer is None:
            break
        draft = tightened(longer)
    return draft


def _settled(draft: Draft, landmarks: Landmarks) -> Draft:
    while not is_finished(draft):
        longer = volterra.along_solutions(draft, volterra.entered_box(draft), whole=True)
        longer = longer or volterra.on_limit_sets(draft)
        if longer is None and draft.system.size - len(draft.fate.settled) <= 4:
            lasting = products.persisting(draft, landmarks)
            longer = volterra.on_limit_sets(lasting) if lasting is not draft else None
            longer = longer or planar.dulac(lasting, landmarks)
        if longer is None:
            break
        draft = longer
    return draft

"""Finds the species that the equations can never bring into being."""

from collections.abc import Iterable, Sequence

from skellam.model.equations import Model
from skellam.model.expression import ZERO, Expr, species, substitute


def stay_absent(
    model: Model, absent: Iterable[int], sources: Sequence[tuple[int, Expr]] = ()
) -> set[int]:
    """Those of the species now `absent` everywhere that are sure to remain so.

    `sources` are further terms that may feed a species, such as its boundary conditions.
    """
    remaining = set(absent)
    while remaining:
        zeros = {species(i): ZERO for i in remaining}
        fed = set()
        for i in remaining:
            terms = [model.reactions[i], model.laplacian[i]]
            terms += [d for j, d in enumerate(model.diffusion[i]) if j not in remaining]
            terms += [term for target, term in sources if target == i]
            if any(term is not ZERO for term in substitute(model.exact(terms), zeros)):
                fed.add(i)
        if not fed:
            break
        remaining -= fed
    return remaining

"""Decides what can be proved about a model, and has the checker confirm each verdict."""

from collections.abc import Sequence

from skellam.model.equations import Model
from skellam.proofs.verdicts import Attraction, Claim, Modes, Proofs


def prove(
    model: Model,
    states: Sequence[Sequence[float]],
    *,
    modes: Modes | None = None,
    seconds: float | None = None,
) -> Proofs:
    """Verdicts on the model and on each of the equilibria `states`."""
    unknown = Claim("undecided", "no method applies")
    each = Attraction(unknown, unknown if model.moves else None)
    return Proofs(unknown, unknown, unknown, (each,) * len(states))

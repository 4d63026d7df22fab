"""Certificates and witnesses as arguments that a reader can check."""

from skellam.model.equations import Model
from skellam.model.printing import escape_latex
from skellam.proofs.verdicts import Basin, Claim


def argument(model: Model, claim: Claim | Basin, *, latex: bool = False) -> list[str]:
    """The argument for a verdict, one paragraph a step."""
    reason = claim.reason if isinstance(claim, Claim) else ""
    return [escape_latex(reason) if latex else reason]

"""A model: du_i/dt = f_i + sum_j div(D_ij grad u_j) + laplace(phi_i), for each species u_i."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from skellam.model.derivative import Matrix, jacobian
from skellam.model.expression import ZERO, Expr, parameter, species, substitute
from skellam.model.numeric import Function

type Bound = Fraction | float
"""An exact number, or a float infinity."""


@dataclass(frozen=True)
class Model:
    """The equations, with their definitions written out and their parameters kept as symbols."""

    species: tuple[str, ...]
    reactions: tuple[Expr, ...]
    diffusion: Matrix
    laplacian: tuple[Expr, ...]
    parameters: Mapping[str, Expr]
    """The exact value of each parameter: a number, or an expression of numbers alone."""
    region: tuple[tuple[Bound, Bound], ...]

    @cached_property
    def values(self) -> Mapping[str, float]:
        """The parameters in floating point."""
        numbers = Function(list(self.parameters.values()))()
        return dict(zip(self.parameters, numbers.tolist(), strict=True))

    @cached_property
    def densities(self) -> tuple[Expr, ...]:
        """The leaf of each species."""
        return tuple(species(i) for i in range(len(self.species)))

    @cached_property
    def jacobian(self) -> Matrix:
        """df_i/du_j."""
        return jacobian(self.reactions, len(self.species))

    @cached_property
    def diffusivity(self) -> Matrix:
        """D_ij + dphi_i/du_j: all that multiplies grad u_j in the flux of species i."""
        slopes = jacobian(self.laplacian, len(self.species))
        return tuple(
            tuple(d + slope for d, slope in zip(*rows, strict=True))
            for rows in zip(self.diffusion, slopes, strict=True)
        )

    @property
    def transport(self) -> tuple[Expr, ...]:
        """Every entry of D and of phi."""
        return (*entries(self.diffusion), *self.laplacian)

    @property
    def moves(self) -> bool:
        return any(term is not ZERO for term in self.transport)

    def exact(self, expressions: Sequence[Expr]) -> list[Expr]:
        """The expressions with each parameter's exact value in its place."""
        return substitute(expressions, {parameter(k): v for k, v in self.parameters.items()})

    def function(self, expressions: Sequence[Expr], *others: Expr) -> Function:
        """The expressions as a NumPy function of the densities, and then of the `others`."""
        return Function(expressions, (*self.densities, *others), self.values)


def entries(matrix: Matrix) -> list[Expr]:
    """A matrix row by row."""
    return [entry for row in matrix for entry in row]

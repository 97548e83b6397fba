"""The one form that every population of storms takes."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesrain.arrays import Tensor

#: The types of the default model. Terrain tells these two apart.
TYPES = ("convective", "widespread")


@dataclass(frozen=True, eq=False)
class Population:
    """How storms vary. Each has a type, within which its parameters' logarithms are normal.

    The arrays are numbers or PyTensor variables. They broadcast from the right, so leave out the
    axis of storms where all are alike, and that of types where there is one.

    Parameters
    ----------
    means
        The (storm, type, parameter) means of the logarithms.
    covariances
        Their (storm, type, parameter, parameter) covariances. A parameter that all storms share
        has a variance of 0.
    shares
        The (storm, type) chance of each type. Each storm's must add up to 1.
    types
        A name for each type. By default they are "type_1", "type_2" and so on.
    """

    means: Tensor
    covariances: Tensor
    shares: Tensor = 1.0
    types: Sequence[str] | None = None

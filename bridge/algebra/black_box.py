"""All that interpolation sees of a reduction."""

from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

SMALLEST_PRIME = 2**30
LARGEST_PRIME = 2**48


class BlackBox(Protocol):
    """Rational functions over Q that can be evaluated modulo any prime between the two bounds."""

    @property
    def variables(self) -> int: ...

    @property
    def outputs(self) -> int: ...

    @property
    def cost(self) -> tuple[int, int]:
        """Multiplications for a run of points that differ in the last variable only, and for each point."""

    def evaluate(self, points: NDArray[np.int64], prime: int) -> NDArray[np.int64]:
        """[point, variable] to [point, output], in 0..prime-1. Where a pivot vanishes, the row is -1.

        A pivot may vanish where the functions are regular. It is fastest on many runs of similar length.
        """

    def select(self, outputs: NDArray[np.int64]) -> Self:
        """Only these outputs, without the operations that only the others need."""

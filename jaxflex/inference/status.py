"""How a fit ended."""

import enum


class Status(enum.IntEnum):
    """How a fit ended. Batches and maps hold these as integers.

    Attributes:
        CONVERGED: the maximum was found, and the data bound Te on both sides.
        UNRESOLVED: the maximum was found, but the data bound Te on one side or not at all.
        FAILED: no maximum was found. Every estimate is NaN.
    """

    CONVERGED = 0
    UNRESOLVED = 1
    FAILED = 2

    def __str__(self) -> str:
        return self.name

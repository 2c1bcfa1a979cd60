"""Why an attempt did not succeed. It is a value that the caller acts on, not an exception."""

import math
from dataclasses import dataclass
from enum import Enum, auto


class Cause(Enum):
    UNSUITED = auto()  # A lacks the structure, or the low rank, that the method relies on
    BADLY_SCALED = auto()  # its rows or columns differ widely in size, or may do so
    COARSE_PRODUCT = auto()  # the fast product is too far from A
    COARSE_FACTORS = auto()  # the factored matrix is, for the condition of A


@dataclass(frozen=True)
class Failure:
    cause: Cause
    text: str
    # How far off: the product's error over what is allowed, or the condition number.
    size: float = 0.0
    error: Exception | None = None  # to raise, if nothing else can be tried


def coarse_product(excess: float) -> Failure:
    """An infinite `excess` says that no finer product will do."""
    found = "is not smooth" if excess == math.inf else "needs a finer fast product"
    return Failure(Cause.COARSE_PRODUCT, f"exact rows show that the kernel {found}", excess)


def singular_factors(error: Exception) -> Failure:
    return Failure(Cause.COARSE_FACTORS, "the factors are singular", error=error)

"""The products of A with random vectors: those that build H, and those that verify it."""

from __future__ import annotations

import functools
import math
import time
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from .. import _arguments as arguments
from .._dense.ledger import Ledger
from .._mapping import Mapping
from .._operators.access import Access, Cost
from .._operators.multiplier import Product
from .._operators.sketches import Gaussian, Sketch
from .._types import Array, Reals, Symmetry
from .checks import SAME
from .failure import Failure, coarse_product
from .resumption import Journal

VERIFICATION_COLUMNS = 2**40  # where the verifying vectors begin in the seed's random matrix
PRODUCT_SHARE = 0.03  # the part of the tolerance that a fast product is built for
PRODUCT_MARGIN = 2  # it may miss that by this factor
PRODUCT_NOISE = 30  # in units of roundoff


@dataclass(frozen=True)
class SampleBlock:
    """A R and, without a symmetry, A* R: this rank's rows, in the tree's order."""

    sketch: Sketch
    sides: list[Array]


class SampleBank:
    """Blocks are never joined, so growth copies nothing; R itself is drawn again when needed."""

    def __init__(
        self,
        A: Access,
        mapping: Mapping,
        seed: int,
        symmetry: Symmetry,
        ledger: Ledger,
        sketch: type[Sketch] = Gaussian,
        journal: Journal | None = None,
        checks: int | None = None,
    ) -> None:
        """`checks` is the number of verifying vectors, if the construction needs only a few."""
        self.A, self.mapping, self.seed, self.symmetry = A, mapping, seed, symmetry
        self.sketch, self.journal, self.checks = sketch, journal, checks
        self.blocks: list[SampleBlock] = []
        self.unused_checks: list[SampleBlock] = []
        self.passes = 0
        self._ledger, self._exchange = ledger, mapping.rows.exchange_from(A.rows)
        self.drawn = self.checks_drawn = 0
        self.product_error = 0.0  # of a fast product, in the Frobenius norm
        self.is_verified = False  # whether a pass over A measured that

    @property
    def edges(self) -> list[int]:
        """The column at which each block starts, and their total."""
        return list(accumulate((block.sketch.width for block in self.blocks), initial=0))

    @property
    def first_width(self) -> int:
        return self.blocks[0].sketch.width if self.blocks else 0

    def discard(self) -> None:
        self.blocks.clear()
        vars(self).pop("norm", None)

    def extend(self, width: int, checks: int = 0) -> None:
        """One pass over A, for `width` more samples and `checks` verifying vectors."""
        start = self.drawn
        if self.journal is not None:  # other ranks may wish for a few columns more or less
            width = self.journal.width(start, width)
        self.drawn += width
        unproven = not start and self.A.symmetry is None and self.symmetry != "general"
        sketches = [self.sketch(self.seed, start, width)]
        sketches += [self._next_check(checks)] if checks else []
        results = None if self.symmetry == "general" else self._one_side(sketches, unproven)
        if results is None:
            self.symmetry = "general"
            products = [self._product(s, True, s is sketches[0]) for s in sketches]
            results = self._run(products, "sampling")
        block, *unused = map(SampleBlock, sketches, results)
        self.blocks.append(block)
        self.unused_checks += unused

    def _one_side(self, sketches: list[Sketch], unproven: bool) -> list[list[Array]] | None:
        """A R under a symmetry, or None if the products refute what a few entries suggested."""
        flipped = self.A.cost is Cost.ROW_MAJOR_PASS  # then A* R is the faster way to A R
        products = [self._product(sketch, not flipped, flipped) for sketch in sketches]
        if unproven:
            probe = Gaussian(self.seed, 2 * VERIFICATION_COLUMNS, 1)
            products.append(self._product(probe, True, True))
        results = self._run(products, "sampling")
        if unproven and not self._are_mirror_images(*results.pop()):
            return None
        if flipped and self.symmetry == "symmetric" and self.A.dtype.kind == "c":
            return [[self._conjugated(sides[0])] for sides in results]
        return results

    def _conjugated(self, x: Array) -> Array:
        """Not in place, since a checkpoint may have yet to write x."""
        out, workers = np.empty_like(x), self.A.workers
        spans = workers.spans(x.shape[1], x.shape[1])
        workers.map(lambda span: np.conjugate(x[:, span], out=out[:, span]), spans)
        return out

    def check_fast_product(self, rtol: float, atol: float, may_verify: bool) -> Failure | None:
        """Whether its error is a small part of the tolerance. The same vectors will verify H."""
        A, rows, fast, start = self.A, self.mapping.rows, self.A.fast_product, time.perf_counter()
        assert fast is not None
        self.unused_checks = [block := self.take_check(self.checks or 32)]
        x, y = block.sketch.draw(rows.index, A.dtype, A.workers), block.sides[0]
        norm, check = _mean(rows.norms(y)), fast.check(rows, x, y, A.scaling)
        noise = PRODUCT_NOISE * arguments.roundoff(A.dtype) * norm
        allowed = max(PRODUCT_MARGIN * PRODUCT_SHARE * max(rtol * norm, atol), noise)
        errors = check.errors
        may_verify &= not fast.is_exact and _mean(errors) <= allowed
        self.is_verified = may_verify and fast.affords(
            check.pass_seconds, time.perf_counter() - start, True
        )
        if self.is_verified:
            with self._ledger.phase("verification"):
                errors = rows.norms(fast.exact_errors(rows, x, y, A.scaling))
        self.product_error = _mean(errors)
        if self.product_error <= allowed:
            return None
        excess = self.product_error / allowed if allowed else math.inf
        return coarse_product(
            math.inf if fast.is_refuted_by(errors, rows, x, A.scaling) else excess
        )

    def take_check(self, width: int) -> SampleBlock:
        """Gaussian vectors and their products, which nothing has seen before."""
        if self.unused_checks:
            return self.unused_checks.pop(0)
        sketch = self._next_check(width)
        return SampleBlock(
            sketch, self._run([self._product(sketch, True, False)], "verification")[0]
        )

    @property
    def first_products(self) -> list[Array]:
        """A R and perhaps A* R, if any are at hand."""
        return next((block.sides for block in self.blocks + self.unused_checks), [])

    @functools.cached_property
    def norm(self) -> float:
        """An estimate of the Frobenius norm of A."""
        norm = _mean(self.mapping.rows.norms(self.first_products[0]))
        if norm == math.inf:
            raise ValueError(f"the Frobenius norm of A overflows {self.A.dtype}: scale A down")
        return norm

    def _next_check(self, width: int) -> Sketch:
        self.checks_drawn += width
        return Gaussian(self.seed, VERIFICATION_COLUMNS + self.checks_drawn - width, width)

    def _product(self, sketch: Sketch, forward: bool, adjoint: bool) -> Product:
        wanted = forward, adjoint
        outs = [self.A.rows.empty(sketch.width, self.A.dtype) if w else None for w in wanted]
        return Product(sketch, *outs)

    def _run(self, products: list[Product], phase: str) -> list[list[Array]]:
        with self._ledger.phase(phase), np.errstate(all="ignore"):
            if self.journal is None or self.A.fast_product:  # it keeps exact products only
                self.A.multiplier.run(products)
            else:
                self.journal.multiply(self.A, products)
            self.passes += 1
            results = [product.outputs for product in products]
            outputs = [side for sides in results for side in sides]
            finite = self.A.workers.map_columns(lambda a: np.isfinite(a).all(), outputs)
            if self.A.team.sum(int(not all(finite))):
                raise ValueError("A contains NaN or infinity, or its products overflow")
            return [[self._exchange.forward(side) for side in sides] for sides in results]

    def _are_mirror_images(self, y: Array, z: Array) -> bool:
        difference = y - (z.conj() if self.symmetry == "symmetric" else z)
        (gap,), (size,) = self.mapping.rows.norms(difference), self.mapping.rows.norms(y)
        return bool(gap <= SAME * arguments.roundoff(self.A.dtype) * size)


def _mean(norms: Reals) -> float:
    """The root of the mean square."""
    return math.hypot(*norms) / math.sqrt(len(norms))

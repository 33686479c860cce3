"""The total of a random or a fixed number of independent claims."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.chunks import chunks
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._base.value import settle
from deplife.distributions import (
    Binomial,
    Convolution,
    Discrete,
    Distribution,
    PanjerCount,
    as_count,
    draw_shape,
    elementwise,
    finite_points,
    quantile_table,
    resolution,
    tilted,
)
from deplife.risk._aggregate import methods
from deplife.risk._aggregate.grid import DISCRETISATIONS, choose_grid, discretise, require_no_negative
from deplife.risk._aggregate.lattice import Lattice, SumOfClaims, as_loss
from deplife.risk._aggregate.spliced import SplicedLattice

MAX_SIZE = {"fft": 1 << 24, "panjer": 1 << 22, "de_pril": 1 << 22, "convolution": 1 << 19}
MAX_CLAIMS_DRAWN = 1e13
_CLAIMS_PER_CALL = 1 << 25


class Total(SumOfClaims):
    """What `Compound` and `IndependentSum` share."""

    _lattice_methods: ClassVar[tuple[str, ...]]

    def _with_claim(self, claim: Distribution) -> Self:
        return type(self)(**(self.parameters | {"claim": claim}))

    def support(self) -> tuple[float, float]:
        ends = [n * x if n and x else 0.0 for n in self.count.support() for x in self.claim.support()]
        return min(ends), max(ends)

    def lattice(
        self,
        *,
        step: float | None = None,
        size: int | None = None,
        method: str = "fft",
        discretisation: str = "mean",
        progress: Progress | None = None,
    ) -> Lattice:
        """The distribution on the `size` points 0, step, 2 step, …; either is chosen when not given.

        `discretisation` puts each claim on the grid: "mean" shares it between the two nearest points
        so that its mean is kept, "rounding" takes the nearest, and "lower" and "upper" round down and
        up, which bounds every quantile from below and from above.
        """
        checks.choice("method", method, self._lattice_methods)
        checks.choice("discretisation", discretisation, DISCRETISATIONS)
        if method == "panjer" and not isinstance(self.count, PanjerCount):
            raise InputError(
                f"count is {self.count!r:.80}; Panjer's recursion needs a Poisson, binomial or "
                'negative binomial one, so use method="fft"'
            )
        if step is not None:
            step = checks.number("step", step, minimum=1e-140, maximum=1e140)
        if size is not None:
            size = checks.integer("size", size, minimum=1, maximum=MAX_SIZE[method])
        is_automatic = step is None
        step, size = choose_grid(self.count, self.claim, step, size)
        if size > MAX_SIZE[method]:
            raise InputError(f'this total needs {size:,} points, too many for {method}; use method="fft"')
        above = discretise(self.claim, self.count.mean(), step, size, discretisation)
        if method == "fft":
            g = methods.by_fft(self.count, above, size)
        elif method == "convolution":
            g = methods.by_convolution(round(self.count.mean()), above, size, progress)
        else:
            g = methods.by_recursion(self.count, above, size, progress)

        # Outside the range of the discretised claims' total there is only rounding error.
        fewest, most = self.count.support()
        g[: int(min(fewest * np.count_nonzero(above == 1), size))] = 0
        largest = np.count_nonzero(above) if above[-1] == 0 else math.inf
        top = most * largest if most and largest else 0
        g[int(min(top + 1, size)) :] = 0
        g.setflags(write=False)
        beyond = 0.0 if top < size else max(1 - float(g.sum()), 0.0)
        floor = resolution(self.count.mean())
        return Lattice(
            self,
            step,
            g,
            beyond,
            method,
            discretisation,
            _claims_above=above,
            _resolution=floor,
            _is_automatic=is_automatic,
        )

    def pgf(self, z: ArrayLike) -> Any:
        """E[z^S] for z ≥ 0, which is the probability generating function when claims are whole numbers."""
        values = finite_points("z", z)
        checks.require("z", values, values >= 0, "a number of at least 0")
        at_zero = self.count.pgf(self.claim.pmf(0)) if self.support()[0] >= 0 else math.inf
        return elementwise(
            lambda y: np.where(y > 0, np.exp(self._cgf(np.log(np.where(y > 0, y, 1.0)))), at_zero), values
        )

    def rvs(
        self, size: int | tuple[int, ...] | None = None, *, rng: Rng = None, progress: Progress | None = None
    ) -> Any:
        """Simulated totals, each from its own count and claims, with no grid involved."""
        shape = draw_shape(size)
        totals = self._draw(math.prod(shape), np.random.default_rng(checks.seed(rng)), progress)
        return checks.scalar_or_array(totals.reshape(shape))

    def _draw(self, count: int, generator: np.random.Generator, progress: Progress | None = None) -> Floats:
        mean = self.count.mean()
        checks.number("the number of claims to draw", count * mean, maximum=MAX_CLAIMS_DRAWN)
        table, seed = quantile_table(self.claim, None), checks.seed(generator)
        totals, drawn = np.empty(count), 0
        for rows in chunks(count, max(int(_CLAIMS_PER_CALL / (mean + 32)), 1), progress):
            counts = self.count._draw(rows.stop - rows.start, generator).astype(np.uint64)
            totals[rows] = core.risk.draw_totals(table, seed, drawn, counts)
            drawn += int(counts.sum())
        return totals

    def _moment(self, order: int) -> float:
        return self.count._compound_moment([self.claim.moment(n) for n in range(1, order + 1)])

    def _central(self, order: int) -> float:
        claims = self.count.mean()
        if claims == 0:
            return 0.0
        mean, variance = self.claim.mean(), self.claim.var()
        if math.isinf(variance):
            return math.inf
        if order == 2:
            return claims * variance + self.count.var() * mean * mean
        mixed = 3 * self.count.var() * mean * variance + self.count._central(3) * mean * mean * mean
        return claims * self.claim._central(3) + mixed

    def _cgf(self, t: Floats) -> Floats:
        return self.count._cgf(self.claim._cgf(t))

    @cached_property
    def _spliced(self) -> SplicedLattice:
        """What simulations look up, and all that there is for claims without a density."""
        return SplicedLattice(self.lattice(), finer=True)

    @cached_property
    def _solution(self) -> Distribution:
        fewest, most = self.count.support()
        if most == 0:
            return Discrete([0.0])
        if fewest == most and (closed := self.claim._copies(int(most))) is not None:
            return closed
        if fewest < most:
            require_no_negative(self.claim, self.count.mean())
        elif self._is_discrete and (low := self.claim.support()[0]) < 0:
            return self._with_claim(self.claim - low) + most * low
        return self._spliced if self._is_discrete else Convolution([(self.count, self.claim)], self.support())

    def _on_grid(self, level: float, **grid: Any) -> Self:
        """The same total, with its probabilities computed on this grid, which must reach `level`."""
        total = self._with_claim(self.claim)
        lattice = total.lattice(**grid)
        lattice.ppf(level)
        spliced = SplicedLattice(lattice, finer=False)
        settle(total, _spliced=spliced, _solution=spliced)
        return total

    def _moved(self, slope: float, shift: float) -> Distribution | None:
        return None if shift else self._with_claim(slope * self.claim)

    def _per_claim(self, change: Callable[[Distribution], Distribution]) -> Self:
        return self._with_claim(change(self.claim))

    @property
    def _holds_total(self) -> bool:
        return True

    @property
    def _is_discrete(self) -> bool:
        return self.claim._is_discrete

    @property
    def _has_rough_quantiles(self) -> bool:
        return True

    def _span(self) -> float | None:
        return self.claim._span()

    def _steps(self) -> tuple[Floats, Floats] | None:
        fewest, most = self.count.support()
        if fewest == most and self.claim.support()[0] < 0:  # which a lattice cannot hold
            return self._solution._steps()
        return self._spliced._steps()

    def _pdf(self, x: Floats) -> Floats:
        on_grid = isinstance(self._solution, SplicedLattice) and not self._is_discrete
        return self._with_claim(self.claim)._pdf(x) if on_grid else super()._pdf(x)

    @cached_property
    def _atom_grid(self) -> tuple[float, Floats]:
        """A step, and the chance of reaching each multiple of it with claims that all fall on atoms."""
        values, masses = self.claim._atoms()
        if not (values != 0).any():
            return 1.0, np.array([self.count.pgf(masses.sum())])
        span = Discrete(values)._span()
        size = int(self._spliced.values[-1] / span) + 2 if span else math.inf
        if span is None or size > MAX_SIZE["fft"]:
            raise InputError("the claims' atoms share no step, so pmf is not computed; use cdf, or a lattice")
        f = np.bincount(np.rint(values / span).astype(np.intp), masses)[: int(size)]
        return span, methods.by_fft(self.count, np.maximum(1 - np.cumsum(f), 0), int(size))

    def _atoms(self) -> tuple[Floats, Floats]:
        if not isinstance(self._solution, SplicedLattice):
            return super()._atoms()
        span, masses = self._atom_grid
        return np.flatnonzero(masses).astype(np.float64) * span, masses[masses > 0]

    def _pmf(self, x: Floats) -> Floats:
        fewest, most = self.count.support()
        if (fewest == most or (x > 0).any()) and not isinstance(self._solution, SplicedLattice):
            return super()._pmf(x)
        result = np.where(x == 0, self.count.pgf(self.claim.pmf(0)), 0.0)
        if ((x > 0) & (x < np.inf)).any():
            span, masses = self._atom_grid
            places = np.clip(np.rint(x / span), 0, masses.size - 1).astype(np.intp)
            on_atom = (x > 0) & np.isclose(x, places * span, rtol=1e-12, atol=0)
            result[on_atom] = masses[places[on_atom]]
        return result


class Compound(Total):
    """The total of a random number of independent claims, independent of their number.

    `claim` is any distribution, a SciPy one, or a sample, and `count` any of those on 0, 1, 2, ….
    Moments and generating functions are exact, and probabilities good to 1e-6 for claims with a density.
    `lattice` gives one grid of your choice, by the method "fft" or "panjer".

    >>> total = risk.Compound(d.Poisson(100), d.Lomax(shape=4, scale=1500))
    >>> round(total.mean()), round(total.value_at_risk(0.995), -2)
    (50000, 76400.0)
    """

    _fields = ("count", "claim")
    _lattice_methods = ("fft", "panjer")

    def __init__(self, count: object, claim: object) -> None:
        self._freeze(as_count(count), as_loss(claim, "claim"))

    def _tilted(self, h: float) -> "Compound":
        return Compound(self.count._tilted(self.claim.cgf(h)), tilted(self.claim, h))


class IndependentSum(Total):
    """The sum of `n` independent copies of `claim`.

    Its `lattice` has the methods "fft", "convolution" and "de_pril".

    >>> round(risk.IndependentSum(4, d.Discrete([0, 1, 2, 3], [0.4, 0.3, 0.2, 0.1])).pmf(2), 4)
    0.1376
    """

    _fields = ("n", "claim")
    _lattice_methods = ("fft", "convolution", "de_pril")
    n: int

    def __init__(self, n: int, claim: object) -> None:
        self._freeze(Binomial(n, 1).n, as_loss(claim, "claim"))
        self.__dict__["count"] = Binomial(n, 1)

    def _tilted(self, h: float) -> "IndependentSum":
        return self._with_claim(tilted(self.claim, h))

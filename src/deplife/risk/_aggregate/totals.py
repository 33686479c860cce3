"""The total of a random or a fixed number of independent claims."""

import math
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.chunks import chunks
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife.distributions import (
    Binomial,
    Count,
    Discrete,
    Distribution,
    Function,
    NegativeBinomial,
    Poisson,
    draw_shape,
    elementwise,
    finite_points,
    quantile_table,
    tilted,
)
from deplife.risk._aggregate import methods
from deplife.risk._aggregate.grid import DISCRETISATIONS, choose_grid, discretise
from deplife.risk._aggregate.lattice import Lattice, SumOfClaims, as_loss
from deplife.risk._aggregate.spliced import SplicedLattice

MAX_SIZE = {"fft": 1 << 24, "panjer": 1 << 22, "de_pril": 1 << 22, "convolution": 1 << 19}
MAX_CLAIMS_DRAWN = 1e13
_CLAIMS_PER_CALL = 1 << 25


def _as_count(count: object) -> Count:
    if isinstance(count, Count):
        return count
    frozen: Any = count
    name = getattr(getattr(count, "dist", None), "name", None)
    if name in ("poisson", "binom", "nbinom") and np.ndim(frozen.mean()) == 0 and frozen.support()[0] == 0:
        given = dict(zip(frozen.dist.shapes.split(", "), frozen.args, strict=False)) | frozen.kwds
        if name == "poisson":
            return Poisson(given["mu"])
        return (Binomial if name == "binom" else NegativeBinomial)(given["n"], given["p"])
    raise InputError(
        f"count is {count!r:.60}; expected a Poisson, Binomial, NegativeBinomial or Geometric count"
    )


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
        if step is not None:
            step = checks.number("step", step, minimum=1e-140, maximum=1e140)
        if size is not None:
            size = checks.integer("size", size, minimum=1, maximum=MAX_SIZE[method])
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
        floor = methods.resolution(self.count)
        return Lattice(self, step, g, beyond, method, discretisation, _claims_above=above, _resolution=floor)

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
        return SplicedLattice(self.lattice())

    def _on_grid(self, level: float, **grid: Any) -> Self:
        """The same total, with its probabilities computed on this grid, which must reach `level`."""
        total = self._with_claim(self.claim)
        lattice = total.lattice(**grid)
        lattice.ppf(level)
        total.__dict__["_spliced"] = SplicedLattice(lattice)
        return total

    def _least_tail(self) -> float:
        return self._spliced.least_tail if self._spliced.tail is not None else 0.0

    def _cdf(self, x: Floats) -> Floats:
        return self._spliced.cdf(x)

    def _sf(self, x: Floats) -> Floats:
        return self._spliced.sf(x)

    def _ppf(self, q: Floats) -> Floats:
        low, high = self.support()
        return np.where(q == 0, low, np.where(q == 1, high, self._spliced.ppf(q)))

    def _isf(self, q: Floats) -> Floats:
        low, high = self.support()
        return np.where(q == 1, low, np.where(q == 0, high, self._spliced.isf(q)))

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        return self._spliced.log_expect(log_g, edges)

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        return self._spliced.survival_integral(log_h, low, high)

    def _span(self) -> float | None:
        return self.claim._span()

    def _steps(self) -> tuple[Floats, Floats]:
        return self._spliced.steps()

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
        span, masses = self._atom_grid
        return np.flatnonzero(masses).astype(np.float64) * span, masses[masses > 0]

    def _pmf(self, x: Floats) -> Floats:
        result = np.where(x == 0, self.count.pgf(self.claim.pmf(0)), 0.0)
        if ((x > 0) & (x < np.inf)).any():
            span, masses = self._atom_grid
            places = np.clip(np.rint(x / span), 0, masses.size - 1).astype(np.intp)
            on_atom = (x > 0) & np.isclose(x, places * span, rtol=1e-12, atol=0)
            result[on_atom] = masses[places[on_atom]]
        return result


class Compound(Total):
    """The total of a random number of independent claims, independent of their number.

    `claim` is any distribution, a frozen SciPy one, or a sample. Moments and generating functions are
    exact. Probabilities and quantiles come from an automatic grid; `lattice` gives control over it,
    with the methods "fft" and "panjer".

    >>> total = risk.Compound(d.Poisson(100), d.Lomax(shape=4, scale=1500))
    >>> round(total.mean()), round(total.value_at_risk(0.995), -2)
    (50000, 76400.0)
    """

    _fields = ("count", "claim")
    _lattice_methods = ("fft", "panjer")

    def __init__(self, count: Count, claim: object) -> None:
        self._freeze(_as_count(count), as_loss(claim, "claim"))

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

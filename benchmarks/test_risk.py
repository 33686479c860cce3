"""Aggregate losses against gemact, the aggregate package and NumPy."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.measure import extra_memory
from deplife import distributions as d, risk

TOTAL = risk.Compound(d.Poisson(100), d.Lognormal(0, 1))
STEP, SIZE = 1 / 64, 2**16


def lattice(**options):
    return TOTAL.lattice(**{"step": STEP, "size": SIZE, "discretisation": "rounding", **options})


def same_cdf(ours, their_cdf):
    assert np.abs(ours.cdf(ours.values) - their_cdf).max() < 1e-8


def test_panjer(race):
    gemact = pytest.importorskip("gemact")
    from gemact.calculators import LossModelCalculator

    frequency = gemact.Frequency(dist="poisson", par={"mu": 100})
    claims = {"fj": np.diff(TOTAL.claim.cdf((np.arange(SIZE) + 0.5) * STEP), prepend=0)}
    race(
        "Panjer, 2^16 steps",
        lambda: lattice(method="panjer"),
        {"gemact": lambda: LossModelCalculator.panjer_recursion(frequency, claims, SIZE, STEP)["cdf"]},
        check=same_cdf,
    )


def test_fft(race):
    aggregate = pytest.importorskip("aggregate")
    theirs = aggregate.Aggregate(
        "a", exp_en=100, sev_name="lognorm", sev_a=1, sev_scale=1, freq_name="poisson"
    )
    values = np.arange(SIZE) * STEP

    def peer():
        theirs.update_work(values, padding=1, normalize=False)
        return np.cumsum(theirs.agg_density)

    race(
        "discretisation and FFT, 2^16 steps",
        lattice,
        {"aggregate": peer},
        check=same_cdf,
        rounds=15,
    )


def test_simulation(race):
    def peer():
        generator = np.random.default_rng(1)
        blocks = []
        for _ in range(100):
            counts = generator.poisson(100, 500)
            claims = generator.standard_normal(counts.sum())
            blocks.append(np.add.reduceat(np.exp(claims, out=claims), np.cumsum(counts) - counts))
        return np.concatenate(blocks)

    def check(ours, theirs):
        assert ours.mean() == pytest.approx(theirs.mean(), abs=4 * TOTAL.std() * (2 / ours.size) ** 0.5)

    race(
        "50,000 simulated totals of 100 claims",
        lambda: TOTAL.rvs(50_000, rng=1),
        {"NumPy": peer},
        check=check,
    )


def test_quantiles_to_six_digits(race):
    """The peer's grid is the shortest, of a power of two, on which its quantiles are as good."""
    aggregate = pytest.importorskip("aggregate")
    levels, step = [0.01, 0.5, 0.995], 2**-11
    theirs = aggregate.Aggregate(
        "a", exp_en=100, sev_name="lognorm", sev_a=1, sev_scale=1, freq_name="poisson"
    )

    def peer():
        theirs.update_work(np.arange(2**19) * step, padding=1, normalize=False)
        return np.searchsorted(np.cumsum(theirs.agg_density), levels) * step

    race(
        "three quantiles of a total, to 1e-6",
        lambda: risk.Compound(TOTAL.count, TOTAL.claim).ppf(levels),
        {"aggregate": peer},
        check=lambda ours, theirs: np.testing.assert_allclose(ours, theirs, rtol=1e-6),
    )


def test_censored_fit(race):
    claims = np.minimum(d.Lomax(1.8, 60_000).rvs(200_000, rng=1), 1e6)
    data = stats.CensoredData.right_censored(claims, claims == 1e6)
    race(
        "Lomax fit, 200,000 claims with censoring",
        lambda: d.fit(d.Lomax, claims, censored=claims == 1e6).parameters,
        {"SciPy": lambda: stats.lomax.fit(data, 2, floc=0, scale=2.4 * np.median(claims))},
        check=lambda ours, theirs: np.testing.assert_allclose([*ours.values()], theirs[::2], rtol=1e-4),
    )


def test_panjer_scaling(scaling):
    def prepare(size):
        return lambda: lattice(step=1024 / size, size=size, method="panjer").probabilities

    scaling("Panjer's recursion", prepare, 2**14, same=np.testing.assert_array_equal)


def test_memory_is_linear_in_the_grid(figure):
    for power in (18, 21):
        used = extra_memory(lambda n=2**power: lattice(step=1024 / n, size=n))
        figure(f"FFT memory a point, 2^{power} steps", used * 1e6 / 2**power, " B")

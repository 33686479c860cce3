import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import deplife
from deplife import ConvergenceError, DeplifeWarning, InputError, distributions as d, risk

DIE = d.Discrete(range(4), [0.4, 0.3, 0.2, 0.1])
COUNTS = [d.Poisson(3), d.Binomial(20, 0.15), d.NegativeBinomial(2.5, 0.4), d.Geometric(0.3)]


def by_conditioning(count, f, size):
    """The sum over n of P(N = n) times the n-fold convolution."""
    power, total = np.eye(1, size)[0], np.zeros(size)
    for chance in count.pmf(np.arange(250)):
        total += chance * power
        power = np.convolve(power, f)[:size]
    return total


def gamma_mixture_sf(x, mean, shape=1):
    """P(S > x) for a Poisson number of Gamma(shape, 1) claims."""
    n = np.arange(1, 40 + 4 * mean)
    return stats.gamma.sf(np.asarray(x)[..., None], shape * n) @ stats.poisson.pmf(n, mean)


@pytest.mark.parametrize("method", ["fft", "convolution", "de_pril"])
def test_four_copies(method, instruction_set):
    lattice = risk.IndependentSum(4, DIE).lattice(method=method)
    assert lattice.pmf(range(5)) == pytest.approx([0.0256, 0.0768, 0.1376, 0.1840, 0.1905], abs=1e-14)
    assert (lattice.mass_beyond, lattice.ppf(1)) == (0, 12)


@pytest.mark.parametrize("method", ["fft", "convolution", "de_pril"])
def test_a_sum_is_shifted_when_no_claim_is_zero(method):
    lattice = risk.IndependentSum(30, d.Discrete([2, 2.5], [0.7, 0.3])).lattice(method=method)
    assert lattice.pmf(60 + 0.5 * np.arange(31)) == pytest.approx(
        stats.binom.pmf(range(31), 30, 0.3), abs=1e-14
    )
    assert lattice.cdf(59.5) == 0


@pytest.mark.parametrize("method", ["fft", "panjer"])
def test_poisson_with_geometric_claims(method):
    lattice = risk.Compound(d.Poisson(2), stats.geom(0.6)).lattice(method=method)
    assert lattice.pmf(range(4)) == pytest.approx([0.1353, 0.1624, 0.1624, 0.1429], abs=5e-5)


@pytest.mark.parametrize("count", COUNTS, ids=repr)
@pytest.mark.parametrize("method", ["fft", "panjer"])
@pytest.mark.parametrize(("claims", "size"), [(3, 7), (150, 301)])
def test_lattices_match_conditioning_on_the_count(count, method, claims, size, instruction_set):
    f = np.random.default_rng(1).dirichlet(np.ones(claims))
    lattice = risk.Compound(count, d.Discrete(range(claims), f)).lattice(step=1, size=size, method=method)
    exact = by_conditioning(count, f, size)
    assert lattice.probabilities == pytest.approx(exact, abs=1e-11 if method == "fft" else 1e-15)
    assert lattice.mass_beyond == pytest.approx(1 - exact.sum(), abs=1e-9)


def test_panjer_keeps_relative_accuracy_through_underflow(instruction_set):
    lattice = risk.Compound(d.Poisson(100_000), [1]).lattice(method="panjer")
    for n in (90_000, 100_000, 110_000):
        with mpmath.workdps(40):
            exact = mpmath.exp(n * mpmath.log(100_000) - 100_000 - mpmath.loggamma(n + 1))
        assert lattice.pmf(n) == pytest.approx(float(exact), rel=1e-9, abs=0)


@pytest.mark.parametrize("mean", [5, 100_000])
@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial", "geometric"])
def test_panjer_fft_and_simulation_agree(family, mean):
    count = {
        "poisson": d.Poisson(mean),
        "binomial": d.Binomial(10 * mean, 0.1),
        "negative_binomial": d.NegativeBinomial(50, 50 / (50 + mean)),
        "geometric": d.Geometric(1 / (1 + mean)),
    }[family]
    total = risk.Compound(count, DIE)
    grid = {"step": 1, "size": 1 << 18 if mean > 5 else 256}
    fft, panjer = total.lattice(**grid), total.lattice(**grid, method="panjer")
    assert np.abs(fft.cdf(fft.values) - panjer.cdf(fft.values)).max() < 1e-8
    draws = total.rvs(200 if mean > 5 else 50_000, rng=3)
    for point in fft.ppf([0.3, 0.6, 0.9]):
        assert np.mean(draws <= point) == pytest.approx(fft.cdf(point), abs=2 / math.sqrt(draws.size))


def test_results_do_not_depend_on_threads(instruction_set):
    total, results = risk.Compound(d.NegativeBinomial(4, 0.1), d.Lognormal(0, 1)), []
    for threads in (1, 3):
        deplife.set_threads(threads)
        results.append((total.lattice(size=9000, method="panjer").probabilities, total.rvs(9000, rng=1)))
    assert np.array_equal(results[0], results[1])
    assert np.abs(results[0][0] - total.lattice(size=9000).probabilities).max() < 1e-13


def test_a_long_convolution_goes_in_parts(monkeypatch):
    total = risk.IndependentSum(5, d.Gamma(2, 1))
    whole = total.lattice(size=512, method="convolution").probabilities
    monkeypatch.setattr("deplife.risk._aggregate.methods._WORK_PER_CALL", 50_000)
    assert total.lattice(size=512, method="convolution").probabilities == pytest.approx(
        whole, rel=1e-12, abs=0
    )


def test_an_unstable_recursion_is_detected():
    claim = d.Discrete(range(1, 11), [0.15, 0.2, 0.25, 0.125, 0.075, 0.05, 0.05, 0.05, 0.025, 0.025])
    with pytest.raises(ConvergenceError, match="unstable"):
        risk.Compound(d.Binomial(1000, 0.95), claim).lattice(method="panjer")
    with pytest.raises(ConvergenceError, match="unstable"):
        risk.IndependentSum(20, d.Gamma(3, 1)).lattice(size=4096, method="de_pril")


def test_exact_moments():
    total = risk.Compound(d.Poisson(100), d.Lomax(shape=4, scale=1500))
    assert (total.mean(), total.var()) == pytest.approx((50_000, 7.5e7), rel=1e-14)
    assert total.skewness() == pytest.approx(0.519615, abs=5e-7)
    assert total.moment(4) == total.mgf(1e-9) == math.inf
    assert risk.Compound(d.Poisson(0), d.Lomax(0.5, 1)).mean() == 0


@pytest.mark.parametrize("count", [*COUNTS, d.Binomial(4, 1)], ids=repr)
def test_moments_and_generating_functions_match_the_probabilities(count):
    total, x = risk.Compound(count, DIE), np.arange(400.0)
    exact = d.Discrete(x, by_conditioning(count, DIE.probabilities, 400))
    for order in range(7):
        assert total.moment(order) == pytest.approx(exact.moment(order), rel=1e-11)
    assert (total.var(), total.skewness()) == pytest.approx((exact.var(), exact.skewness()), rel=1e-11)
    assert total.mgf([-1, 0.05]) == pytest.approx(exact.mgf([-1, 0.05]), rel=1e-11)
    assert total.pgf([0, 0.5]) == pytest.approx([exact.pmf(0), exact.probabilities @ 0.5**exact.values])
    assert total.pmf([0, 3, 3.5]) == pytest.approx(exact.pmf([0, 3, 3.5]), abs=1e-13)
    assert total.tvar(0.95) == pytest.approx(exact.tvar(0.95), rel=1e-8)
    assert total.lattice().tvar(0.95) == pytest.approx(exact.tvar(0.95), rel=1e-10)


@pytest.mark.parametrize("method", ["fft", "panjer"])
@pytest.mark.parametrize("discretisation", ["mean", "rounding"])
def test_lognormal_reference_quantile(method, discretisation):
    total = risk.Compound(d.Poisson(100), d.Lognormal(0, 1))
    lattice = total.lattice(step=1 / 64, size=2**16, method=method, discretisation=discretisation)
    assert lattice.ppf(0.99) == pytest.approx(236.953, abs=5e-4)


@pytest.mark.parametrize("method", ["fft", "panjer"])
def test_a_grid_that_is_too_short_refuses(method):
    total = risk.Compound(d.Poisson(1000), d.Lognormal(0, 1))
    assert total.lattice(method=method).ppf(0.99) == pytest.approx(1857.9, abs=0.1)
    short = total.lattice(step=1 / 8, size=2**13, method=method)
    assert short.mass_beyond == pytest.approx(1, abs=1e-8)
    assert short.mean_error == pytest.approx(-total.mean(), rel=1e-6)
    for question in (short.ppf, short.tvar):
        with pytest.raises(InputError, match="beyond the grid"):
            question(0.99)
    for question in (short.cdf, short.sf, short.pmf, short.stop_loss):
        with pytest.raises(InputError, match="beyond the grid"):
            question(1500)
    assert "beyond the grid" in short.summary()


def test_a_heavy_tail_is_not_renormalised():
    total = risk.Compound(d.Poisson(100), d.Lomax(1.1, 1))
    automatic, short = total.lattice(), total.lattice(step=0.25, size=2**15)
    assert automatic.ppf(0.99) == pytest.approx(4862, abs=2)
    assert short.ppf(0.99) == pytest.approx(4862, abs=2)
    assert short.tvar(0.99) == pytest.approx(automatic.tvar(0.99), rel=1e-5)
    assert total.tvar(0.99) == pytest.approx(short.tvar(0.99), rel=1e-4)
    # So far out, one claim does it all.
    assert total.isf(1e-8) == pytest.approx(1e10 ** (1 / 1.1), rel=1e-3)
    with pytest.raises(InputError, match="as far as this total is computed"):
        total.isf(1e-13)


def test_an_infinite_mean_gives_an_infinite_tvar():
    total = risk.Compound(d.Poisson(2), d.Lomax(0.9, 1))
    assert total.lattice(step=1, size=4096).tvar(0.9) == math.inf


@pytest.mark.parametrize("mean", [0.01, 4, 300])
def test_the_automatic_grid_matches_a_gamma_mixture(mean):
    total = risk.Compound(d.Poisson(mean), d.Exponential(1))
    tails = np.array([0.005, 1e-4, 1e-8])
    assert gamma_mixture_sf(total.isf(tails), mean) == pytest.approx(tails, rel=2e-3)
    assert total.pmf(0) == pytest.approx(math.exp(-mean), rel=1e-12)
    assert total.cdf(0) == pytest.approx(math.exp(-mean), abs=1e-13)
    lattice = total.lattice()
    assert abs(lattice.mean_error) < 1e-8 * mean
    assert (lattice.mean(), lattice.var()) == pytest.approx((mean, 2 * mean), rel=1e-4)


def test_lower_and_upper_discretisations_bound_the_truth():
    total, x = risk.Compound(d.Poisson(4), d.Gamma(2, 1)), np.linspace(0.05, 30, 50)
    lower, upper = (total.lattice(step=0.25, discretisation=how) for how in ("lower", "upper"))
    assert np.all(lower.sf(x) < gamma_mixture_sf(x, 4, 2))
    assert np.all(upper.sf(x) > gamma_mixture_sf(x, 4, 2))
    assert lower.mean_error < 0 < upper.mean_error


@given(
    st.floats(0.1, 30),
    st.sampled_from(
        [d.Gamma(0.5, 2), d.Pareto(3, 1), d.Uniform(1, 3), stats.weibull_min(0.8), [0.3, math.pi]]
    ),
    st.floats(0.05, 2),
)
def test_matching_the_mean_keeps_it_on_any_grid(mean, claim, step):
    total = risk.Compound(d.Poisson(mean), claim)
    lattice = total.lattice(step=step, size=200)
    assert lattice.stop_loss(0) == pytest.approx(total.mean(), rel=1e-8)
    assert lattice.probabilities.min() >= 0
    assert lattice.probabilities.sum() + lattice.mass_beyond == pytest.approx(1, abs=1e-10)


def test_a_scipy_claim_gives_the_lattice_of_its_closed_form():
    claims = (d.Lomax(2.5, 1), stats.lomax(2.5))
    ours, wrapped = (risk.Compound(d.Poisson(3), claim).lattice(step=0.01, size=8192) for claim in claims)
    assert wrapped.cdf(ours.values) == pytest.approx(ours.cdf(ours.values), abs=1e-11)


def test_a_total_may_be_a_claim_or_almost_never_paid():
    nested = risk.Compound(d.Binomial(3, 0.5), risk.Compound(d.Poisson(2), d.Gamma(2, 1)))
    assert nested.lattice(size=4096).stop_loss(0) == pytest.approx(6, rel=1e-7)
    remote = risk.ExcessOfLoss(50).ceded(risk.Compound(d.NegativeBinomial(0.3, 0.01), d.Exponential(1)))
    assert remote.value_at_risk(0.999) == 0
    assert remote.mean() == pytest.approx(29.7 * math.exp(-50), rel=1e-9, abs=0)


def test_a_coarse_automatic_step_warns(monkeypatch):
    monkeypatch.setattr("deplife.risk._aggregate.grid._LARGEST_SIZE", 1 << 12)
    with pytest.warns(DeplifeWarning, match="coarse"):
        risk.Compound(d.Poisson(10_000), d.Exponential(1)).lattice()


def test_totals_and_lattices_are_values():
    total = risk.Compound(stats.nbinom(3, p=0.5), d.Gamma(2, 1))
    assert pickle.loads(pickle.dumps(total)) == risk.Compound(d.NegativeBinomial(3, 0.5), d.Gamma(2, 1))
    lattice = pickle.loads(pickle.dumps(total.lattice(size=512)))
    assert lattice.to_frame()["cdf"].iloc[40] == lattice.cdf(40 * lattice.step)
    assert risk.Compound(d.Poisson(0), d.Gamma(2, 1)).tvar(0.99) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.Compound(d.Gamma(1, 1), DIE), "count is"),
        (lambda: risk.Compound(d.Poisson(1), "gamma"), "claim is"),
        (lambda: risk.Compound(d.Poisson(1), d.Normal(1, 1)).lattice(), "negative with probability"),
        (lambda: risk.Compound(d.Poisson(1), DIE).lattice(method="panger"), "did you mean 'panjer'"),
        (lambda: risk.Compound(d.Poisson(1), DIE).lattice(size=10**9), "size is"),
        (lambda: risk.Compound(d.Poisson(1), DIE).lattice(step=0), "step is 0"),
        (lambda: risk.Compound(d.Poisson(1), DIE).lattice().ppf(1 - 1e-15), "rounding|beyond the grid"),
        (lambda: risk.Compound(d.Poisson(1e9), DIE).rvs(10**6), "claims to draw"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()

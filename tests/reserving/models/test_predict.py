import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import deplife
from deplife import DeplifeWarning, InputError, copulas, distributions, reserving, risk
from deplife.reserving import Triangle
from deplife.reserving._models import distribution
from tests.reserving import plain_calibrated as plain
from tests.reserving.support import calibration_squares, lognormal_lines, published, turkish
from tests.support import assert_pickles_by_stable_names, third_party_data


def margin_of(triangle, **options):
    return reserving.predict(triangle, draws=1, **options).margins["line"]


def exact_deviation(margin):
    """From what the kernel is given: lognormal means, and noise whose variance is 5/3 of φμ on average."""
    posterior, second = margin._posterior, 0.0
    for weight, loadings, levels in zip(
        margin.weights.values(), posterior.loadings, posterior.levels.T, strict=True
    ):
        cells = (
            loadings[:, posterior.terms[:, :3]].sum(axis=2)
            + loadings[:, posterior.terms[:, 3]] * posterior.slopes
        )
        means = np.exp(levels + (cells**2).sum(axis=0) / 2)
        second += weight * (means @ np.exp(cells.T @ cells) @ means + 5 / 3 * margin.dispersion * means.sum())
    return np.sqrt(second - margin.reserve**2)


@pytest.mark.parametrize(
    ("name", "mean", "dispersion", "weights", "deviation", "one_year"),
    [
        ("genins", 20_348_424, 47_222.6, [0.7631, 0.2319], 5_800_477, [19.64e6, 3.27e6]),
        ("mw2008", 2_214_987.5, 3660.07, [0.9678, 0.0321], 335_348, [2.224e6, 233e3]),
        ("liability", 11_370_970_485, 5_066_120, [0.9523, 0.0474], 1_987_840_468, [11.29e9, 0.991e9]),
    ],
)
def test_reference_values(instruction_set, name, mean, dispersion, weights, deviation, one_year):
    ranges = reserving.predict(turkish()[name] if name in turkish() else published(name), draws=60_000, rng=1)
    margin = ranges.margins["line"]
    found = [margin.reserve, margin.dispersion, exact_deviation(margin)]
    assert_allclose(found, [mean, dispersion, deviation], rtol=1e-5)
    assert_allclose([margin.weights[0.5], margin.weights[1]], weights, atol=5e-5)
    assert_allclose([ranges.mean(), ranges.one_year_mean], [mean, one_year[0]], rtol=0.004)
    assert_allclose([ranges.std(), ranges.one_year.std()], [deviation, one_year[1]], rtol=0.025)


def test_reference_values_with_a_negative_cell_and_with_quarters():
    quarterly = reserving.read_triangles(third_party_data("triangles/gfcib_quarterly.csv"), period="quarter")[
        "bodilyInjury"
    ]
    for triangle, expected in [(published("raa"), [56_321.7, 24_464]), (quarterly, [63_773.5, 20_350])]:
        margin = margin_of(triangle)
        assert margin.reserve == pytest.approx(expected[0], rel=1e-5)
        assert exact_deviation(margin) == pytest.approx(expected[1], abs=0.5)


def rough_triangle(seed, origins, periods, period="year"):
    """With zeros and recoveries."""
    rng = np.random.default_rng(seed)
    cells = rng.gamma(2, 500 * 0.7 ** np.arange(periods), (origins, periods))
    cells[:, 1:] *= rng.choice([1, 0, -0.2], (origins, periods - 1), p=[0.8, 0.15, 0.05])
    premium = rng.uniform(1, 2, origins) if seed % 2 else None
    return Triangle(cells, cumulative=False, premium=premium, period=period).upper()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.integers(2, 12),
    st.integers(2, 12),
    st.sampled_from([("year", 1), ("quarter", 0.25)]),
)
def test_the_fit_is_the_plain_one_in_any_currency(seed, origins, periods, period):
    triangle = rough_triangle(seed, origins, periods, period[0])
    margin, truth = margin_of(triangle), plain.fit(triangle.cumulative, triangle.premium, period[1])
    assert_allclose([margin.reserve, margin.dispersion], [truth.reserve, truth.dispersion], rtol=1e-5)
    assert_allclose(margin.residuals, truth.residuals, atol=1e-5)
    assert margin_of(triangle._with(triangle.values * 1e9)).reserve == pytest.approx(
        margin.reserve * 1e9, rel=1e-5
    )


@pytest.mark.parametrize(("period", "years"), [("year", 1), ("quarter", 0.25)])
def test_the_draws_are_distributed_as_the_plain_ones(instruction_set, period, years):
    lines = [rough_triangle(seed, 9, 7, period) for seed in (1, 2)]
    copula, fits = copulas.Clayton(3), [plain.fit(t.cumulative, t.premium, years) for t in lines]
    ranges = reserving.predict(lines, copula, 6000, rng=1)
    for horizon, ours in [("ultimate", ranges.draws), ("one_year", ranges._year_end)]:
        truth = plain.predict(fits, lambda n, rng: special.ndtri(copula.sample(n, rng=rng)), 6000, 1, horizon)
        for weights in ([1, 0], [0, 1], [1, -1]):
            assert stats.ks_2samp(ours.losses @ weights, truth @ weights).pvalue > 0.002


def test_totals_depend_less_than_the_scores():
    ranges = reserving.predict(turkish(), copulas.Fixed(copulas.Gaussian(0.5)), 50_000, rng=1)
    assert ranges.correlation == pytest.approx(0.40, abs=0.015)
    assert f"correlation of {ranges.correlation:.2f}, under Gaussian" in ranges.summary()
    losses = reserving.predict(turkish(), copulas.Gumbel(1.5), 100_000, rng=1).draws.losses
    assert (losses > np.quantile(losses, 0.99, axis=0)).all(axis=1).mean() / 0.01 == pytest.approx(
        0.12, abs=0.03
    )
    assert reserving.predict(turkish(), draws=50_000, rng=1).correlation == pytest.approx(0, abs=0.015)


def test_a_family_is_fitted_to_the_ranks_of_the_residuals():
    lines = lognormal_lines(copulas.Gumbel(2, dim=3), 12, 0.3, seed=1)
    residuals = [plain.fit(t.cumulative, t.premium).residuals for t in lines.values()]
    ranks = copulas.pseudo_obs(np.column_stack([r[~np.isnan(r)] for r in residuals]))
    ranges = reserving.predict(lines, "gumbel", 2000, rng=1)
    assert ranges.copula.theta == pytest.approx(copulas.fit(copulas.Gumbel, ranks).copula.theta)
    assert_allclose(ranges.correlation, np.corrcoef(list(ranges.by_line.values())))
    assert "correlations of the lines' totals" in ranges._repr_html_().replace("&#x27;", "'")


def test_draws_depend_on_the_seed_alone(monkeypatch):
    deplife.set_threads(1)
    kept = reserving.predict(turkish(), copulas.StudentT(0.3, 4), 20_001, rng=7)
    deplife.set_threads(3)
    monkeypatch.setattr(distribution, "_KEPT_VALUES", 0)
    replayed = assert_pickles_by_stable_names(reserving.predict(turkish(), kept.copula, 20_001, rng=7))
    assert_array_equal(kept.total, replayed.total)
    assert_array_equal(kept.by_origin("liability"), replayed.by_origin("liability"))
    assert_array_equal(kept.one_year.losses, replayed.one_year.losses)
    assert_array_equal(reserving.predict(turkish(), kept.copula, 131, rng=7).total, kept.total[:131])
    assert_allclose(kept.by_calendar().sum(axis=1), kept.total)


def test_the_result_serves_as_a_loss():
    ranges = reserving.predict(turkish(), rng=1)
    assert distributions.as_distribution(ranges).value_at_risk(0.99) == ranges.value_at_risk(0.99)
    joined = risk.combine(
        {"reserves": ranges.one_year, "other": distributions.Normal(0, 1)},
        copulas.Frank(2),
        draws=50_000,
        rng=1,
    )
    assert joined.draws["reserves"].std() == pytest.approx(ranges.one_year.std(), rel=0.03)
    with pytest.warns(DeplifeWarning, match="fewer than 10"):
        ranges.tvar(0.9999)


def test_lines_with_their_own_holes_keep_their_own_means():
    lines, cells = dict(turkish()), turkish()["liability"].values.copy()
    cells[1, 2] = cells[3, 3] = np.nan
    cells[2] = np.nan
    lines["liability"] = Triangle(cells, cumulative=False, absent="gap", origins=range(2012, 2019))
    ranges = reserving.predict(lines, "gaussian", 40_000, rng=1)
    for name, margin in ranges.margins.items():
        assert_allclose(ranges.by_origin(name).mean(), margin.reserves, rtol=0.02)
    assert ranges.notes == ("liability: origins with no data are left out: 2014",)
    assert ranges._year_end["liability"].mean() == pytest.approx(ranges.by_line["liability"].mean(), rel=0.06)


def test_yearly_origins_that_develop_by_quarter():
    paid = 1000 * np.exp(-np.arange(24) / 5) * np.random.default_rng(1).gamma(50, 0.02, (6, 24))
    square = Triangle(paid, cumulative=False, development_period="quarter")
    ranges = reserving.predict(square.upper(), rng=1)
    assert ranges.mean() == pytest.approx(paid[np.isnan(square.upper().values)].sum(), rel=0.1)
    assert ranges.by_calendar().shape[1] == 20


@pytest.mark.parametrize("cells", [[[5]], [[5, 3, 1]], [[5], [4]]])
def test_nothing_left_to_pay(cells):
    ranges = reserving.predict(Triangle(cells, cumulative=False), draws=10)
    assert not ranges.total.any()
    assert ranges.one_year_mean == 0


def test_a_bad_premium_is_the_same_as_none_but_warns():
    line = turkish()["liability"]
    premium = np.where(np.arange(7) == 2, 0, line.premium)
    with pytest.warns(DeplifeWarning, match="premium of origin 3 is missing or not positive"):
        margin = margin_of(Triangle(line.values, cumulative=False, premium=premium))
    assert margin.reserve == pytest.approx(plain.fit(line.cumulative).reserve)


def test_adaptive_narrows_a_noiseless_triangle_and_raises_a_sparse_one():
    steady = Triangle(1e6 * 0.6 ** np.indices((10, 10))[1], cumulative=False, premium=np.ones(10)).upper()
    usual, adaptive = (margin_of(steady, adaptive=option) for option in (False, True))
    assert exact_deviation(usual) / usual.reserve == pytest.approx(0.13, abs=0.005)
    assert exact_deviation(adaptive) / adaptive.reserve < 0.05
    spent = steady._with(steady.values * (np.arange(10) < 3))
    assert margin_of(spent, adaptive=True).uplift == 1
    sparse = Triangle([[4, 0], [0, 0], [0, 0], [0]], cumulative=False)
    ranges = reserving.predict(sparse, draws=10, adaptive=True)
    assert ranges.margins["line"].uplift == 1 + 3 * 0.75**2
    assert "raised by 169%" in ranges.notes[0]


@pytest.mark.filterwarnings("ignore:a single draw")
@pytest.mark.parametrize("adaptive", [False, True])
def test_the_ranges_hold_on_real_outcomes(adaptive):
    percentiles, scores = [], []
    for seed, square in enumerate(calibration_squares().values()):
        past = square.upper()
        draws = np.sort(reserving.predict(past, draws=4000, rng=seed, adaptive=adaptive).total)
        outcome = square.incremental[np.isnan(past.values)].sum()
        percentiles.append(np.mean(draws < outcome))
        crps = np.abs(draws - outcome).mean() - np.arange(-3999, 4000, 2) @ draws / 4000**2
        scores.append(100 * crps / square.premium.sum())
    off_centre = np.abs(np.array(percentiles) - 0.5)
    assert len(scores) == 355
    assert stats.kstest(percentiles, "uniform").statistic < 0.05
    assert 0.07 < np.mean(off_centre > 0.45) < 0.13
    assert np.mean(off_centre > 0.495) <= 0.025
    assert np.mean(scores) <= 2.75


def test_a_long_run_reports_its_progress():
    calls = []
    line = lognormal_lines(copulas.Independence(), 40, 0.1, seed=1)["a"]
    reserving.predict(line, draws=20_000, progress=lambda *call: calls.append(call))
    assert len(calls) > 1
    assert calls[-1] == (20_000, 20_000)


def ones(size, **options):
    return Triangle(np.ones(size), cumulative=False, **options)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ({"a": ones((3, 3)), "b": ones((4, 3))}, {}, "b has 4 origins by 3 years, but a has 3"),
        (ones((241, 2)), {}, "predict takes up to 240"),
        (ones((41, 12), development_period="month"), {}, "492 calendar periods"),
        ([ones((200, 200))] * 11, {}, "takes up to 10 of that size"),
        (Triangle([[0, 0], [0]], cumulative=True), {}, "no increment other than zero"),
        (ones((3, 3)), {"draws": 0}, "draws is 0"),
        (ones((3, 3)), {"adaptive": "no"}, "expected True or False"),
        (ones((3, 3)), {"copula": copulas.Frank(2)}, "the number of lines is 1"),
        ([ones((2, 2))] * 2, {"copula": "frank"}, "too few to fit a copula"),
    ],
)
def test_bad_requests(lines, options, message):
    with pytest.raises(InputError, match=message):
        reserving.predict(lines, **options)


def test_a_year_that_is_less_sure_than_the_ultimate_warns():
    slow = [[0, 1, 60, 75, 76], [0, 2, 55, 80], [0, 0.5, 58], [0, 1], [0]]
    ranges = reserving.predict(reserving.Triangle(slow, cumulative=True), draws=2000, rng=1)
    with pytest.warns(DeplifeWarning, match="far above that to ultimate"):
        assert ranges.one_year.std() > 2 * ranges.std()

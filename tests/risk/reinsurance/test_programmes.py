import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import deplife
from deplife import DeplifeWarning, InputError, copulas, distributions as d, risk
from deplife.risk import ExcessOfLoss, Programme, QuotaShare, StopLoss, Tower
from tests.support import assert_pickles_by_stable_names, third_party_data

LOW = ExcessOfLoss(10, 10, aggregate_limit=60)
TOP = ExcessOfLoss(20, 30, share=0.8, aggregate_deductible=10, reinstatements=[1], premium=12)
COVER = Programme([Tower([LOW, TOP]), QuotaShare(0.75)])
TOTAL = risk.Compound(d.Poisson(3), d.Exponential(0.01))


def recovered(layer, claims):
    """What a layer pays for a year with these claims, and what its reinstatements cost."""
    if isinstance(layer, QuotaShare):
        return (1 - layer.retained_share) * sum(claims), 0
    if isinstance(layer, StopLoss):
        return layer.share * min(max(sum(claims) - layer.retention, 0), layer.limit), 0
    size, rates = layer.limit, layer.reinstatements
    y = sum(min(max(x - layer.retention, 0), size) for x in claims)
    z = min(max(y - layer.aggregate_deductible, 0), layer.aggregate_limit)
    z = z if rates is None else min(z, (len(rates) + 1) * size)
    cost = sum(c * min(max(z - k * size, 0), size) / size for k, c in enumerate(rates or ()))
    return layer.share * z, (layer.premium or 0) * cost


def plain_year(entries, losses, expenses):
    ceded, premiums = [], []
    for entry in entries:
        layers = entry.layers if isinstance(entry, Tower) else [entry]
        included = all(getattr(layer, "alae", "included") == "included" for layer in layers)
        seen = losses + expenses if included else losses
        ratios = [
            np.diff([recovered(layer, seen[:k])[0] for k in range(len(seen) + 1)]) / np.where(seen, seen, 1)
            for layer in layers
        ]
        ceded += [ratio @ (losses + expenses) for ratio in ratios]
        premiums += [recovered(layer, seen)[1] for layer in layers]
        losses, expenses = losses * (1 - sum(ratios)), expenses * (1 - sum(ratios))
    return [*ceded, sum(losses + expenses), *premiums]


@st.composite
def entries(draw):
    alae = draw(st.sampled_from(["pro_rata", "included"]))

    def layer(retention, limit):
        return ExcessOfLoss(
            retention,
            limit,
            share=draw(st.sampled_from([1, 0.6])),
            aggregate_deductible=draw(st.sampled_from([0, 7])),
            aggregate_limit=draw(st.sampled_from([math.inf, 25])),
            reinstatements=draw(st.sampled_from([None, [], [0, 1], [1, 0.5, 2]])),
            premium=3,
            alae=alae,
        )

    low, size = draw(st.integers(0, 20)), draw(st.integers(1, 20))
    choices = [
        [layer(low, size), layer(low + size, 15)],
        [layer(low, size)],
        [StopLoss(3 * low, 40, alae=alae)],
    ]
    return draw(st.sampled_from([*map(Tower, choices), QuotaShare(0.7)]))


@settings(max_examples=60, deadline=None)
@given(st.lists(entries(), min_size=1, max_size=4), st.integers(0, 99), st.booleans())
def test_any_programme_matches_a_plain_version(treaties, seed, has_expenses):
    generator = np.random.default_rng(seed)
    years = np.append(generator.integers(0, 12, 50), [0, 11])
    losses, expenses = generator.exponential(15, 52), generator.exponential(4, 52) * has_expenses
    found = Programme(treaties).apply(losses, years=years, alae=expenses if has_expenses else None)
    rows = np.column_stack([found.ceded.losses, found.net.total, found.reinstatement_premiums.losses])
    plain = [plain_year(treaties, losses[years == k], expenses[years == k]) for k in range(12)]
    np.testing.assert_allclose(rows, plain, atol=1e-9)
    np.testing.assert_allclose(found.gross.total, np.bincount(years, losses + expenses))


def test_danish_fire():
    claims = pd.read_csv(third_party_data("danish_fire.csv"))
    found = COVER.apply(claims["total"], years=claims["date"])
    assert found.years == tuple(range(1980, 1991))
    assert found.ceded.losses.sum(axis=0)[:2] == pytest.approx([561.674, 274.663], abs=5e-4)
    assert found.net.total.sum() == pytest.approx(4874.362, abs=5e-4)
    assert "4,874" in found.summary()


@pytest.mark.parametrize(("alae", "expected"), [("pro_rata", 21_808_790), ("included", 24_440_071)])
def test_expenses_of_real_claims(alae, expected):
    claims = pd.read_csv(third_party_data("loss_alae.csv"))
    found = ExcessOfLoss(100_000, 400_000, alae=alae).apply(claims["loss"], alae=claims["alae"])
    assert found.ceded.total.item() == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(
    ("rates", "deductible", "expected"),
    [([], 0, 27.8476), ([0], 0, 31.9360), ([1], 0, 24.9798), ([1, 1], 100, 4.31935)],
)
def test_sundts_premiums(rates, deductible, expected):
    layer = ExcessOfLoss(100, 100, reinstatements=rates, aggregate_deductible=deductible)
    total = risk.Compound(d.Poisson(0.5), d.Pareto(1.2, 100))
    assert layer.pure_premium(total) == pytest.approx(expected, rel=2e-6)


def test_the_pure_premium_balances_a_simulation():
    terms = {"share": 0.5, "reinstatements": [1, 0.5], "aggregate_deductible": 20}
    premium = ExcessOfLoss(50, 80, **terms).pure_premium(TOTAL)
    year = ExcessOfLoss(50, 80, premium=premium, **terms).simulate(TOTAL, 400_000, rng=1)
    gain = premium + year.reinstatement_premiums.total - year.ceded.total
    assert gain.mean() == pytest.approx(0, abs=4 * gain.std() / math.sqrt(gain.size))
    assert np.array_equal(year.draws.total, year.net.total + year.reinstatement_premiums.total)


def test_the_joint_distribution(instruction_set):
    layer = ExcessOfLoss(100, 200, aggregate_deductible=50, aggregate_limit=400)
    year = layer.simulate(TOTAL, 1_000_000, rng=1)
    assert year.ceded.mean() == pytest.approx(65.321, abs=4 * 0.0951)
    assert year.net.mean() == pytest.approx(234.679, abs=4 * 0.1665)
    assert (year.ceded.std(), year.net.std()) == pytest.approx((95.10, 166.46), rel=0.004)
    assert np.corrcoef(year.ceded.total, year.net.total)[0, 1] == pytest.approx(0.7342, abs=0.002)
    assert layer.ceded(TOTAL).mean() == pytest.approx(65.321, abs=6e-4)
    assert layer.ceded(TOTAL).std() == pytest.approx(95.10, abs=6e-3)
    with pytest.raises(InputError, match="use simulate"):
        layer.retained(TOTAL)


def test_a_year_depends_on_its_number_and_the_seed_alone(instruction_set):
    total = risk.Compound(d.NegativeBinomial(2, 0.01), d.Lomax(2, 4))
    runs = []
    for threads, years, cover in ((1, 5001, COVER), (3, 5001, COVER), (2, 1777, StopLoss(900))):
        deplife.set_threads(threads)
        runs.append(cover.simulate(total, years, rng=4))
    assert runs[0].by_year().equals(runs[1].by_year())
    assert np.array_equal(runs[0].gross.total[:1777], runs[2].gross.total)


@pytest.mark.parametrize(
    "cover",
    [
        Tower([ExcessOfLoss(50, 50, share=0.5), ExcessOfLoss(80, 100, share=0.3), QuotaShare(0.8)]),
        Tower([StopLoss(200, 100), StopLoss(300, 400, share=0.9)]),
        Programme([QuotaShare(0.6), ExcessOfLoss(40, 70)]),
        Programme([StopLoss(300, 200), QuotaShare(0.5)]),
    ],
    ids=["tower", "stop losses", "on claims", "on the total"],
)
def test_exact_sides_match_simulated_ones(cover):
    year = cover.simulate(TOTAL, 200_000, rng=2)
    for exact, drawn in ((cover.ceded(TOTAL), year.ceded), (cover.retained(TOTAL), year.net)):
        assert exact.mean() == pytest.approx(drawn.mean(), abs=4 * exact.std() / math.sqrt(200_000))
        assert exact.std() == pytest.approx(drawn.std(), rel=0.015)
    assert cover.pure_premium(TOTAL) == pytest.approx(cover.ceded(TOTAL).mean(), rel=1e-6)


def test_a_sum_of_totals_is_covered_claim_by_claim():
    layer = ExcessOfLoss(100, 200)
    assert layer.ceded(TOTAL + TOTAL).mean() == pytest.approx(2 * layer.ceded(TOTAL).mean())
    capped, twice = ExcessOfLoss(100, 200, aggregate_limit=300), risk.Compound(d.Poisson(6), TOTAL.claim)
    assert capped.ceded(TOTAL + TOTAL).mean() == pytest.approx(capped.ceded(twice).mean(), rel=1e-5)


def test_any_count_is_simulated():
    count = d.Discrete([0, 1, 2, 3], [0.1, 0.3, 0.4, 0.2])
    claims = QuotaShare(1).simulate(risk.Compound(count, 1), 50_000, rng=1).gross.total
    assert np.bincount(claims.astype(int)) / 50_000 == pytest.approx(count.probabilities, abs=0.009)


def test_one_claim_has_exact_sides_under_any_terms():
    claims = np.array([5.0, 18, 33, 45, 90])
    year = COVER.apply(claims, years=range(5))
    assert COVER.retained(claims).mean() == pytest.approx(year.net.mean())
    assert COVER.ceded(claims).mean() == pytest.approx(year.ceded.mean())


def test_simulated_expenses_follow_their_copula():
    layer, expenses = ExcessOfLoss(100, 200, alae="included"), d.Exponential(0.02)
    year = layer.simulate(TOTAL, 200_000, alae=expenses, copula=copulas.Comonotonic(), rng=1)
    assert year.gross["alae"].total == pytest.approx(year.gross["loss"].total / 2, rel=1e-5, abs=1e-5)
    exact = 3 * 150 * (math.exp(-100 / 150) - math.exp(-2))
    assert year.ceded.mean() == pytest.approx(exact, abs=4 * year.ceded.std() / math.sqrt(200_000))


def test_draws_know_which_sides_have_no_mean():
    heavy = risk.Compound(d.Poisson(2), d.Lomax(0.9, 1))
    year = Tower([ExcessOfLoss(5, 5), ExcessOfLoss(10)]).simulate(heavy, 5000, rng=1)
    assert np.isinf(year.to_frame()["mean"]).tolist() == [True, False, True, False, False]
    year = ExcessOfLoss(5, 5).simulate(TOTAL, 5000, alae=d.Lomax(0.9, 1), rng=1)
    assert math.isfinite(year.gross["loss"].mean())
    assert year.ceded.mean() == year.net.mean() == math.inf


@pytest.mark.parametrize(
    ("years", "labels"),
    [
        ([2023, 2021, 2021], (2021, 2022, 2023)),
        (["2023", "2021", "2021"], (2021, 2022, 2023)),
        (np.array([2023.0, 2021, 2021]), (2021, 2022, 2023)),
        (pd.to_datetime(["2023-01-05", "2021-03-01", "2021-02-01"]), (2021, 2022, 2023)),
        (pd.Categorical(["2023/24", "2021/22", "2021/22"]), ("2021/22", "2023/24")),
    ],
)
def test_ways_to_give_years(years, labels):
    found = ExcessOfLoss(1).apply([5, 7, 9], years=years)
    assert (found.years, found.ceded.total[0], found.ceded.total[-1]) == (labels, 14, 4)


def test_layers_that_look_like_a_tower_warn_unless_meant():
    for later in (ExcessOfLoss(20, 30), ExcessOfLoss(50)):
        with pytest.warns(DeplifeWarning, match=r"treaties\[2\].*net of treaties\[1\].*tower"):
            Programme([LOW, later])
    with pytest.warns(DeplifeWarning, match="tower"):
        Programme([ExcessOfLoss(10, 10, share=0.5)] * 2)
    assert Programme([LOW, Tower([ExcessOfLoss(20, 30)])]).apply([45]).ceded.losses.tolist() == [[10, 15]]
    Programme([TOP, LOW, StopLoss(500)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: Tower([LOW, ExcessOfLoss(15, 9, share=0.5)]),
            "layers 1 and 2 .* 150% of the part from 15 to 20",
        ),
        (lambda: Tower([LOW, QuotaShare(0.5)]), "cede 150%"),
        (lambda: Tower([LOW, StopLoss(90)]), "mixes"),
        (lambda: Tower([LOW, ExcessOfLoss(20, alae="included")]), "differ in alae"),
        (lambda: Programme([]), "number of layers is 0"),
        (lambda: Programme([LOW, 3]), r"treaties\[2\] is 3"),
        (lambda: ExcessOfLoss(1, 2, share=80), "share is 80"),
        (lambda: ExcessOfLoss(1, 2, reinstatements=2), "list with the rate of each"),
        (lambda: ExcessOfLoss(1, 2, reinstatements=[100]), r"reinstatements\[1\] is 100"),
        (lambda: ExcessOfLoss(1, reinstatements=[1]), "no limit"),
        (lambda: LOW.apply([1, math.nan]), r"claims\[1\] is nan"),
        (lambda: LOW.apply([1, 2], years=[2020]), "years has 1 values"),
        (lambda: LOW.apply([1, 2], years=[2020, None]), r"years\[1\]"),
        (lambda: LOW.apply([1, 2], years=["03/01/2020", "04/01/2020"]), "2024-12-31"),
        (lambda: LOW.apply([1, 2], years=[20200103, 20200104]), "expected years"),
        (lambda: LOW.apply(pd.Series([1, 2]), alae=pd.Series([1, 2], [1, 0])), "different indices"),
        (lambda: LOW.simulate(d.Exponential(1)), "expected a risk.Compound"),
        (lambda: LOW.simulate(TOTAL, copula=copulas.Frank(2)), "needs alae"),
        (lambda: Programme([ExcessOfLoss(5), StopLoss(9)]).ceded(TOTAL), "use simulate"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_layers_may_touch_within_rounding():
    tower = Tower([ExcessOfLoss(0.1, 0.2), ExcessOfLoss(0.3, 1)])
    assert tower.retained(d.Uniform(0, 1)).mean() == pytest.approx(0.095)


def test_paid_reinstatements_without_a_premium_warn():
    with pytest.warns(DeplifeWarning, match="10 xs 5 has no premium"):
        ExcessOfLoss(5, 10, reinstatements=[1]).apply([20])


def test_treaties_and_cessions_are_values():
    assert assert_pickles_by_stable_names(COVER) == COVER
    assert repr(LOW) == "ExcessOfLoss(retention=10.0, limit=10.0, aggregate_limit=60.0)"
    year = COVER.simulate(TOTAL, 2000, rng=1)
    assert assert_pickles_by_stable_names(year).summary() == year.summary()
    assert d.as_distribution(year).mean() == pytest.approx(year.draws.mean())


def test_a_programme_lists_its_layers():
    assert COVER.summary().splitlines()[1:] == [
        "layer        order  share  aggregate deductible  aggregate limit  reinstatements  premium",
        "10 xs 10         1   100%                                     60",
        "30 xs 20         1    80%                    10                             100%       12",
        "quota share      2    25%",
    ]
    assert Programme([COVER]).summary() == COVER.summary()
    assert "<td>30 xs 20</td><td>80%</td>" in Tower([LOW, TOP])._repr_html_()

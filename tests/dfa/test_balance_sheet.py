"""Reserves, inflation, losses carried forward, covers on one source, and groups of their own family."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import deplife
from deplife import DeplifeWarning, InputError, copulas, datasets, dfa, distributions as d, reserving, risk
from tests.support import assert_pickles_by_stable_names

WORKED = dfa.Model(
    years=3,
    equity=50,
    tax_rate=0.25,
    market=dfa.Market(100, 1),
    assets={"cash": dfa.Asset(1, 0.05)},
    claims={"new": dfa.Claims(120, growth=-0.2)},
    reserves={"old": dfa.Reserves([60, 30, 10], [0, 0, 0])},
    inflation=0.02,
)
BARE = dfa.Model(years=1, equity=0, market=dfa.Market(1, 0), assets={}, claims={})
FIRE = risk.Compound(d.Poisson(3), d.Exponential(0.01))


def falls(model, paths=50_000):
    """Each year's fall in equity, by path."""
    return -np.diff(dfa.simulate(model, paths, rng=1, keep_paths=True).equity)


def test_the_worked_example(instruction_set):
    assert 50 - falls(WORKED, 3)[0].cumsum() == pytest.approx([38.1, 44.28795, 63.80726], abs=5e-6)
    carried = falls(replace(WORKED, carry_forward=5), 3)[0]
    assert 50 - carried.cumsum() == pytest.approx([38.1, 46.35060, 66.85961], abs=5e-6)


@settings(max_examples=40, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=8, max_size=8), st.integers(0, 9))
def test_losses_are_used_oldest_first_and_expire(shares, span):
    model = replace(BARE, years=8, tax_rate=0.3, carry_forward=span, market=dfa.Market(100, shares))
    model = replace(model, claims={"level": dfa.Claims(50, growth=0)})
    losses, expected = {}, []
    for year, share in enumerate(shares):
        profit = taxed = 100 * share - 50
        for then in range(max(year - span, 0), year):
            used = min(losses[then], max(taxed, 0))
            losses[then], taxed = losses[then] - used, taxed - used
        losses[year] = max(-profit, 0)
        expected.append(0.3 * max(taxed, 0) - profit)
    assert falls(model, 2)[0] == pytest.approx(expected, abs=1e-9)


def test_a_reserve_moves_as_a_lognormal(instruction_set):
    model = replace(BARE, years=4, reserves={"old": dfa.Reserves([60, 30, 10], [10, 6, 1])})
    result = dfa.simulate(model, 400_000, rng=1, keep_paths=True)
    assert result.value_at_risk(0.995) == pytest.approx(28.655, abs=4 * result.std_errors["value_at_risk"])
    changes = np.diff(result.equity)
    assert changes.mean(axis=0) == pytest.approx(0, abs=4 * 10 / math.sqrt(400_000))
    assert changes.std(axis=0) == pytest.approx([10, 6 * 1.01**0.5, (1.01 * 1.0225) ** 0.5, 0], rel=0.006)


def test_reserves_from_a_ladder_keep_its_figures():
    i, j = np.indices((12, 12))
    paid = np.where(i + j < 12, 100 * 0.8**j * np.random.default_rng(1).gamma(30, 1 / 30, (12, 12)), np.nan)
    labels = [f"{2022 + k // 4}Q{k % 4 + 1}" for k in range(12)]
    ladder = reserving.chain_ladder(reserving.Triangle(paid, cumulative=False, origins=labels))
    reserves = dfa.Reserves.from_ladder(ladder)
    assert (len(reserves.payments), sum(reserves.payments)) == (3, pytest.approx(ladder.reserve))
    assert reserves.errors[0] == pytest.approx(ladder.error_within(1))
    assert math.hypot(*reserves.errors) == pytest.approx(ladder.std_error)


def test_reserves_and_then_inflation_follow_the_claims_in_the_copula():
    model = replace(
        BARE,
        claims={"new": dfa.Claims(d.Normal(100, 10), growth=0)},
        reserves={"old": dfa.Reserves([100], [10])},
        inflation=d.Normal(0.02, 0.01),
        dependence=copulas.Comonotonic(3).flip(2),
    )
    z, sigma = stats.norm.ppf([0.1, 0.5, 0.9]), math.sqrt(math.log(1.01))
    exact = (100 + 10 * z + 100 * np.exp(sigma * z - sigma**2 / 2)) * (1.02 - 0.01 * z) - 100
    assert np.quantile(falls(model), [0.1, 0.5, 0.9]) == pytest.approx(exact, abs=0.6)
    fixed = [replace(model, inflation=0.02, dependence=copulas.Comonotonic(dim)) for dim in (2, 3)]
    assert falls(fixed[0]).std() == pytest.approx(falls(fixed[1]).std(), rel=0.01)


def test_inflation_may_follow_a_schedule():
    model = replace(BARE, years=3, claims={"all": dfa.Claims(100, growth=0)}, inflation=[0.1, 0, -0.5])
    assert falls(model, 2)[0] == pytest.approx([110, 110, 55])


def test_a_cover_on_one_source_has_the_simulated_net(instruction_set):
    layer = risk.ExcessOfLoss(100, 200, aggregate_deductible=50, aggregate_limit=400)
    covers = [dfa.Cover(layer, on="fire", price=0)]
    net = falls(replace(BARE, claims={"fire": dfa.Claims(FIRE, growth=0)}, reinsurance=covers), 200_000)
    assert net.mean() == pytest.approx(234.679, abs=4 * 166.46 * math.sqrt(1 / 200_000 + 2**-18))
    assert net.std() == pytest.approx(166.46, rel=0.012)


def test_growth_and_inflation_scale_each_claim_and_not_the_terms():
    layer = risk.ExcessOfLoss(10, 10, reinstatements=[1], premium=4)
    model = replace(
        BARE,
        years=2,
        inflation=0.25,
        costs=dfa.Costs(settlement=0.1),
        assets={"cash": dfa.Asset(1, 0.5)},
        claims={"fire": dfa.Claims(risk.IndependentSum(3, 9.6), growth=0.2), "rest": dfa.Claims(8, growth=0)},
        reinsurance=[
            dfa.Cover(risk.StopLoss(30), price=0),
            dfa.Cover(layer, on="fire"),
            dfa.Cover(risk.QuotaShare(0.5), on="rest", price=0),
        ],
    )
    # Claims of 12 and then 18: the layer pays 6 and then 20, which cost 2.4 and 4 to reinstate.
    first = 1.5 * 4 + 30 + 2.4 + 0.1 * (36 + 10)
    second = 0.5 * first + 1.5 * 4 + 30 + 4 + 0.1 * (54 + 12.5)
    assert falls(model, 9)[8] == pytest.approx([first, second])
    uncapped = falls(replace(model, reinsurance=model.reinsurance[1:]), 9)[8]
    assert uncapped[0] == pytest.approx(first + 5)


@pytest.mark.parametrize(
    "copula", [copulas.Gaussian(0.6), copulas.StudentT(0.6, 3), copulas.Gumbel(2)], ids=repr
)
def test_the_copula_picks_years_by_their_gross_total(copula):
    claims = {"fire": dfa.Claims(FIRE, growth=0), "other": dfa.Claims(d.Normal(0, 200), growth=0)}
    gross = replace(BARE, claims=claims, dependence=copula)
    covered = replace(gross, reinsurance=[dfa.Cover(risk.ExcessOfLoss(1e6), on="fire", price=0)])
    assert np.abs(falls(covered) - falls(gross)).mean() < 2
    deplife.set_threads(1)
    alone = falls(covered)
    deplife.set_threads(3)
    assert np.array_equal(alone, falls(covered))


def test_groups_may_have_their_own_families():
    groups = [
        dfa.Group(["a", "b"], 0.5, family="clayton", survival=True),
        dfa.Group(["c", "d"], 0.5, df=3),
        dfa.Group(["e", "f"], 0.5),
        dfa.Group(["g", "h"], copula=copulas.Frank(2)),
    ]
    dependence = dfa.Dependence("t", groups, df=5)
    assert {names: copula for copula, names in dependence._joined()} == {
        ("a", "b"): copulas.Clayton(2).survival(),
        ("c", "d"): copulas.StudentT.from_tau(0.5, 3),
        ("e", "f"): copulas.StudentT.from_tau(0.5, 5),
        ("g", "h"): copulas.Frank(2),
    }
    assert {copula.name for copula, _ in dependence._named("gumbel")._joined()} == {"gumbel"}
    with pytest.raises(InputError, match=r"groups\[1\] has its own family.*between must be 0"):
        replace(dependence, between=0.1)


def test_a_sweep_reaches_the_new_parts():
    tower = risk.Tower([risk.ExcessOfLoss(10, 10)])
    model = replace(
        WORKED,
        inflation=d.Normal(0.02, 0.01),
        claims={"fire": dfa.Claims(FIRE)},
        reinsurance=[dfa.Cover(tower, on="fire", price=1)],
    )
    changed = dfa._studies._with
    assert changed(model, "inflation.std", 0.03).inflation == d.Normal(0.02, 0.03)
    assert changed(model, "reserves.old.errors[1]", 5).reserves["old"].errors == (5, 0, 0)
    assert changed(model, "reinsurance[1].layers[1].limit", 20).reinsurance[0].treaty.layers[0].limit == 20
    assert changed(model, "claims.fire.count.mean", 4).claims["fire"].distribution.mean() == 400
    assert changed(model, "carry_forward", 2.0).carry_forward == 2
    assert assert_pickles_by_stable_names(model) == model
    with pytest.warns(DeplifeWarning, match="carry_forward changes nothing"):
        dfa.sweep(replace(WORKED, tax_rate=0), "carry_forward", [1, 2], paths=2000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"inflation": 2}, "inflation is 2"),
        (lambda: {"inflation": d.Normal(1.02, 0.01)}, "not 1 plus it"),
        (lambda: {"inflation": [0.01, 0.02]}, "inflation has 2 values"),
        (lambda: {"carry_forward": 1.5}, "carry_forward is 1.5"),
        (lambda: {"reserves": {"new": dfa.Reserves([1])}}, "claims.new and reserves.new"),
        (lambda: {"reserves": {"old": dfa.Reserves([1], [1, 1])}}, r"errors\[2\] is 1, but no payments"),
        (lambda: {"reinsurance": [dfa.Cover(risk.ExcessOfLoss(1), on="neww")]}, "did you mean 'new'"),
        (lambda: {"reinsurance": [dfa.Cover(risk.ExcessOfLoss(1), on="new")]}, "claims.new is .*Compound"),
    ],
)
def test_bad_parts_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        replace(WORKED, **changes())


def test_a_free_cover_and_chained_layers_warn():
    with pytest.warns(DeplifeWarning, match="no price or rate"):
        falls(replace(WORKED, reinsurance=[dfa.Cover(risk.QuotaShare(0.5), on="new")]), 2)
    layers = [risk.StopLoss(100, 30), risk.StopLoss(130, 70)]
    with pytest.warns(DeplifeWarning, match=r"net of reinsurance\[1\].*tower"):
        falls(replace(WORKED, reinsurance=[dfa.Cover(x, price=1) for x in layers]), 2)
    tower, whole = (
        replace(WORKED, reinsurance=[dfa.Cover(x, price=1)])
        for x in (risk.Tower(layers), risk.StopLoss(100, 100))
    )
    assert falls(tower, 2) == pytest.approx(falls(whole, 2))


def test_the_new_parts_are_read_from_a_file(tmp_path):
    triangles = datasets.path("turkish_motor.csv")
    (tmp_path / "returns.csv").write_text("r|x\n0,02|1\n0,04|2\n")
    (tmp_path / "m.toml").write_text(f"""
        years = 2
        equity = 50
        carry_forward = 5
        inflation = {{ distribution = "normal", mean = "2%", std = "1%" }}
        read = {{ totals = "drop" }}
        market = {{ volume = 100, share = 1 }}
        assets.cash = {{ weight = 1, distribution = "sample", file = "returns.csv", column = "r" }}
        claims.fire.count = {{ distribution = "poisson", mean = 3 }}
        claims.fire.claim = {{ distribution = "exponential", mean = 100 }}
        reserves.old = {{ payments = [60, 30], errors = [10] }}
        reserves.motor = {{ triangles = '{triangles}', line = "liability" }}
        dependence.groups = [{{ members = ["old", "inflation"], tau = 0.3, family = "t", df = 4 }}]
        [[reinsurance]]
        treaty = "tower"
        on = "fire"
        layers = [{{ retention = 100, limit = 100, reinstatements = ["100%"], premium = 9 }}]
    """)
    tower = risk.Tower([risk.ExcessOfLoss(100, 100, reinstatements=[1], premium=9)])
    ladder = reserving.chain_ladder(reserving.read_triangles(triangles)["liability"])
    assert dfa.read_model(tmp_path / "m.toml") == dfa.Model(
        years=2,
        equity=50,
        carry_forward=5,
        inflation=d.Normal(0.02, 0.01),
        market=dfa.Market(100, 1),
        assets={"cash": dfa.Asset(1, d.Draws([0.02, 0.04]))},
        claims={"fire": dfa.Claims(FIRE)},
        reserves={"old": dfa.Reserves([60, 30], [10]), "motor": dfa.Reserves.from_ladder(ladder)},
        dependence=dfa.Dependence("independent", [dfa.Group(["old", "inflation"], 0.3, family="t", df=4)]),
        reinsurance=[dfa.Cover(tower, on="fire")],
    )

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import deplife
from deplife import DeplifeWarning, InputError, capital, copulas, distributions as d, risk
from deplife._base.runtime import core
from deplife.capital import Portfolio
from deplife.capital._bounds import _ceiling
from tests.support import assert_pickles_by_stable_names

NORMALS = {"a": d.Normal(0, 100), "b": d.Normal(0, 200), "c": d.Normal(0, 300)}
CORRELATION = pd.DataFrame([[1, 0.5, 0.25], [0.5, 1, 0], [0.25, 0, 1]], index=[*"abc"], columns=[*"abc"])
FLAT = Portfolio(NORMALS, copulas.Gaussian(CORRELATION.to_numpy()))
PAIR = Portfolio({"a": NORMALS["a"], "b": NORMALS["b"]}, copulas.Gaussian(0.5))
TREE = Portfolio({"ab": PAIR, "c": NORMALS["c"]}, copulas.Gaussian(0.25))


def test_normals_under_one_copula():
    result = FLAT.simulate(1_000_000, rng=1)
    errors = result.std_errors_at(0.995)
    assert result.capital(0.995) == pytest.approx(1077.55, abs=4 * errors["capital"])
    assert result.tvar(0.995) == pytest.approx(1209.79, abs=4 * errors["tvar"])
    for measure, key, parts in (
        ("value_at_risk", "capital_allocation", (169.33, 307.87, 600.35)),
        ("tvar", "allocation", (190.11, 345.65, 674.03)),
    ):
        found = result.allocation(0.995, measure=measure)
        assert sum(found.values()) == pytest.approx(getattr(result, measure)(0.995))
        for name, part in zip("abc", parts, strict=True):
            assert found[name] == pytest.approx(part, abs=4 * errors[key][name])
    saved = 600 * stats.norm.ppf(0.995) - 1077.55
    found = result.diversification(0.995, measure="capital")
    assert found == pytest.approx(saved, abs=4 * errors["capital_diversification"])


def test_normals_in_a_tree():
    result = TREE.simulate(1_000_000, rng=1)
    table, errors = result.to_frame(0.995), result.to_frame(0.995, std_errors=True)
    assert table.index.tolist() == ["ab", "ab/a", "ab/b", "c", "all risks"]
    expected = [166.12 + 415.31, 166.12, 415.31, 710.87, 1292.30]
    assert (np.abs(table["allocation"] - expected) < 4 * errors["allocation"]).all()
    assert result.allocation(0.995) == pytest.approx(table["allocation"][["ab", "c"]].to_dict())
    assert list(result.allocation(0.995, leaves=True)) == ["ab/a", "ab/b", "c"]
    pair = result["ab"]
    assert pair.capital(0.995) == table.loc["ab", "capital"]
    assert pair.diversification(0.995) == pytest.approx(table.loc["ab", "diversification"])
    assert pair.std() == pytest.approx(math.sqrt(70_000), rel=0.003)
    assert result["b"].tvar(0.995) == pair["b"].to_frame(0.995).loc["b", "tvar"] == table.loc["ab/b", "tvar"]


def test_standard_errors_match_the_spread_across_seeds():
    skewed = Portfolio({"ab": PAIR, "c": d.Gamma(2, 0.01)}, copulas.Gumbel(1.3))
    results = [skewed.simulate(20_000, rng=seed) for seed in range(120)]
    spread = np.std([result.to_frame(0.98) for result in results], axis=0, ddof=1)
    stated = np.mean([result.to_frame(0.98, std_errors=True) for result in results], axis=0)
    # The spread of 120 values is itself good to 6.5%.
    assert stated == pytest.approx(spread, rel=0.25, abs=1e-9)


@pytest.mark.parametrize("copula", [copulas.StudentT(0.3, 4, dim=3), copulas.Clayton(1, dim=3)], ids=repr)
def test_a_flat_portfolio_gives_the_draws_of_combine(copula, instruction_set):
    sample = d.Draws(np.random.default_rng(1).gamma(2, size=5000))
    risks = {"total": risk.Compound(d.Poisson(3), d.Exponential(1)), "lomax": d.Lomax(3, 1), "sample": sample}
    ours, theirs = (
        Portfolio(risks, copula).simulate(270_001, rng=3),
        risk.combine(risks, copula, draws=270_001, rng=3),
    )
    assert np.array_equal(ours.losses, theirs.losses)
    assert np.array_equal(ours.totals, theirs.totals)
    assert (ours.mean(), ours.allocation(0.99)) == (pytest.approx(theirs.mean()), theirs.allocation(0.99))
    assert ours.diversification(0.99) == pytest.approx(theirs.diversification(0.99))


def test_a_tree_does_not_depend_on_threads_and_has_its_copulas():
    tree = Portfolio([Portfolio([TREE, d.Exponential(0.01)], copulas.Clayton(2)), PAIR], copulas.Frank(-3))
    runs = []
    for threads in (1, 3):
        deplife.set_threads(threads)
        runs.append(tree.simulate(30_011, rng=2))
    assert np.array_equal(runs[0].losses, runs[1].losses)
    for group, copula in ((runs[0], tree.copula), (runs[0]["risk 1"], copulas.Clayton(2))):
        tau = stats.kendalltau(group["risk 1"].totals, group["risk 2"].totals).statistic
        assert tau == pytest.approx(copula.tau, abs=0.012)


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 999), st.sampled_from([0, 1e9]), st.sampled_from([1e-9, 1, 1e12]), st.booleans())
def test_reordering_gives_the_sums_the_ranks(seed, centre, scale, tied):
    generator = np.random.default_rng(seed)
    rows = np.asfortranarray(centre + scale * generator.standard_cauchy((300, 2)).round(0 if tied else 15))
    uniforms, moved = generator.random(300), rows.copy(order="F")
    core.capital.reorder(uniforms, moved, [0, 100, 300])
    for batch in (slice(100), slice(100, 300)):
        by_sum = np.argsort(rows[batch].sum(axis=1), kind="stable")
        assert np.array_equal(moved[batch][np.argsort(uniforms[batch])], rows[batch][by_sum])


def test_the_parts_of_draws_stay_together():
    x = np.random.default_rng(1).normal(size=4000)
    parts = pd.DataFrame({"long": 3 * x, "short": -2 * x})
    result = Portfolio({"old": parts, "new": d.Normal(0, 1)}, copulas.Gaussian(0.9)).simulate(20_000, rng=1)
    assert result["long"].totals == pytest.approx(-1.5 * result["short"].totals)
    assert np.corrcoef(result["old"].totals, result["new"].totals)[0, 1] == pytest.approx(0.9, abs=0.01)
    assert result.mean() == pytest.approx(x.mean())


def test_one_risk_needs_no_copula():
    result = Portfolio({"only": Portfolio([d.Exponential(1)])}).simulate(200_000, rng=1)
    assert result.capital(0.99) == pytest.approx(
        math.log(100) - 1, abs=4 * result.std_errors_at(0.99)["capital"]
    )
    assert result.diversification(0.99) == 0
    assert result["risk 1"].var_bounds(0.99) == pytest.approx([math.log(100)] * 2, rel=1e-3)


@pytest.mark.parametrize(
    ("risks", "expected"),
    [
        ([d.Lomax(2, 1)] * 8, (9, 141.666)),
        ([d.Lomax(2, 1), d.Lognormal(0, 1), d.Exponential(1)], (10.24, 33.04)),
        ([d.Uniform(0, 1)] * 4, (4 * 0.495, 4 * 0.995)),
    ],
    ids=["eight", "three", "mixable"],
)
def test_bounds_over_all_dependence(risks, expected):
    assert Portfolio(risks, copulas.Independence(len(risks))).var_bounds(0.99) == pytest.approx(
        expected, rel=1e-3
    )


def test_a_sure_amount_only_shifts_the_bounds():
    risks = [d.Lognormal(0, 0.2 + k / 10) for k in range(6)]
    plain = Portfolio(risks, copulas.Independence(6)).var_bounds(0.99)
    shifted = Portfolio([*risks, d.Normal(1e6, 1e-9)], copulas.Independence(7)).var_bounds(0.99)
    assert np.subtract(shifted, 1e6) == pytest.approx(plain, rel=3e-4)


@settings(max_examples=60, deadline=None)
@given(st.integers(0, 9999), st.integers(1, 3), st.sampled_from([0.1, 1, 5]))
def test_no_arrangement_passes_the_ceiling(seed, risks, spread):
    quantiles = np.sort(np.random.default_rng(seed).normal(size=(risks, 4)) ** 3 * spread)
    orders = itertools.product(*map(itertools.permutations, quantiles[1:]))
    best = max(np.sum([quantiles[0], *order], axis=0).min() for order in orders)
    assert best <= _ceiling(quantiles, quantiles.sum(axis=0).mean()) + 1e-12


def test_the_worst_var_of_two_very_heavy_risks():
    wild = d.Lomax(0.2, 1)
    upper = Portfolio([wild, wild], copulas.Independence()).var_bounds(0.99).upper
    assert upper == pytest.approx(2 * wild.ppf(0.995), rel=1e-3)


def test_bounds_keep_a_groups_own_copula_unless_it_is_opened():
    result = TREE.simulate(400_000, rng=1)
    exact = Portfolio([d.Normal(0, math.sqrt(70_000)), NORMALS["c"]], copulas.Independence()).var_bounds(0.99)
    assert TREE.var_bounds(0.99, draws=400_000) == pytest.approx(exact, abs=8)
    assert result.var_bounds(0.99) == pytest.approx(exact, abs=8)
    assert result.var_bounds(0.99, open_groups=True) == FLAT.var_bounds(0.99)


def test_labels_are_matched_to_the_risks():
    shuffled = CORRELATION.loc[[*"cab"], [*"cab"]]
    assert np.array_equal(
        Portfolio(NORMALS, copulas.Gaussian(shuffled)).simulate(500, rng=1).losses,
        FLAT.simulate(500, rng=1).losses,
    )
    flipped = Portfolio(NORMALS, copulas.StudentT(shuffled, 4).flip(0)).copula
    assert flipped.tau == pytest.approx(copulas.StudentT(CORRELATION, 4).flip(2).tau)
    with pytest.raises(InputError, match="label 'c' matches no risk"):
        Portfolio(PAIR.risks, copulas.Gaussian(CORRELATION))


def test_other_copulas_keep_the_taus():
    table = capital.compare(TREE, draws=100_000, rng=1)
    z = stats.norm.ppf(0.995)
    for name, deviation in (("independent", math.sqrt(140_000)), ("comonotonic", 600)):
        assert table.loc[name, "capital"] == pytest.approx(
            z * deviation, abs=4 * table.loc[name, "capital_std_error"]
        )
    assert table.loc["gaussian"].tolist() == pytest.approx(table.loc["as given"].tolist())
    assert table.loc["as given", "tvar"] == TREE.simulate(100_000, rng=1).tvar()
    assert table.loc["frank", "capital"] < table.loc["gaussian", "capital"] < table.loc["gumbel", "capital"]
    opposed = Portfolio(PAIR.risks, copulas.Gaussian(-0.5))
    assert "gumbel" not in capital.compare(opposed, draws=2000, rng=1).index
    with pytest.raises(InputError, match="gumbel: "):
        capital.compare(opposed, ["gumbel"])


def test_a_risk_with_no_mean_has_var_alone():
    result = Portfolio({"ab": PAIR, "quake": d.Lomax(0.9, 1)}, copulas.Frank(1)).simulate(20_000, rng=1)
    for ask in (result.capital, result.allocation, result.diversification, result.to_frame):
        with pytest.raises(InputError, match="'quake' has an infinite mean"):
            ask(0.99)
    assert sum(result.allocation(0.99, measure="value_at_risk").values()) == pytest.approx(
        result.value_at_risk(0.99)
    )
    assert result.tvar(0.99) == result.std_errors_at(0.99)["tvar"] == math.inf
    assert math.isfinite(result["ab"].capital(0.99))
    assert "infinite mean" in result.summary()


def test_thin_tails_are_named():
    with pytest.raises(InputError, match="fewer than 10 of the 1,000 draws"):
        FLAT.simulate(1000, rng=1).capital(0.995)
    thin = Portfolio({"ab": PAIR, "outside": np.arange(500.0)}, copulas.Frank(1))
    for ask in (thin.simulate(5000, rng=1).capital, lambda p: thin.var_bounds(p, draws=5000)):
        with pytest.warns(DeplifeWarning, match="'outside' is a sample.*fewer than 10 of the 500"):
            ask(0.995)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Portfolio({}), "one or more losses"),
        (lambda: Portfolio(NORMALS), r"such as Independence\(3\)"),
        (lambda: Portfolio(NORMALS, copulas.Frank(2)), "2 dimensions, but the risks are a, b, c"),
        (lambda: Portfolio({"x": NORMALS}), "make it a Portfolio"),
        (lambda: Portfolio({"x": [1, math.nan]}), r"risks\['x'\].*nan"),
        (lambda: Portfolio({"x": "big"}), r"risks\['x'\]"),
        (lambda: Portfolio({"ab": PAIR, "ab/a": 1}, copulas.Frank(2)), "'ab/a' would stand for two"),
        (lambda: FLAT.simulate(1e9), "draws is"),
        (lambda: FLAT.simulate(100)["d"], "no one risk or group 'd'"),
        (lambda: FLAT.simulate(100).allocation(0.5, measure="es"), "measure is 'es'"),
        (lambda: FLAT.var_bounds(99.5), "level is 99.5"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_portfolios_and_results_are_values():
    assert assert_pickles_by_stable_names(TREE) == TREE
    result = TREE.simulate(5000, rng=1)
    assert assert_pickles_by_stable_names(result).summary() == result.summary()
    assert "<table>" in TREE._repr_html_()
    assert risk.StopLoss(0).ceded(result).mean() == pytest.approx(np.maximum(result.totals, 0).mean())
    bounds = assert_pickles_by_stable_names(FLAT.var_bounds())
    assert f"<td>{bounds.upper:,.0f}</td>" in bounds._repr_html_()


@pytest.mark.parametrize("shape", ["random", "ascending", "tied", "periodic"])
@pytest.mark.parametrize("level", [0.5, 0.98, 0.995, 0.9997])
def test_the_tail_of_many_draws_is_that_of_sorting_them(shape, level):
    sample = np.random.default_rng(1).lognormal(size=40_000)
    if shape == "periodic":  # the guess sees nothing but great values
        sample[::37] += 100
    sample = {"ascending": np.sort(sample), "tied": sample.round()}.get(shape, sample)
    ordered, rank = np.sort(sample), round(level * sample.size)
    assert d.Draws(sample).value_at_risk(level) == ordered[rank - 1]
    assert d.Draws(sample).tvar(level) == pytest.approx(ordered[rank:].mean(), rel=1e-12)


@pytest.mark.parametrize("size", [3000, 20_000, 20_001])
def test_the_bounds_of_one_risk_are_its_var(size):
    sample = d.Draws(d.Lognormal(0, 1).rvs(size, rng=1))
    assert Portfolio([sample]).var_bounds(0.995) == (sample.value_at_risk(0.995),) * 2
    beside = Portfolio([sample, d.Normal(0, 1e-6)], copulas.Gaussian(0)).var_bounds(0.995)
    assert beside == pytest.approx([sample.value_at_risk(0.995)] * 2, rel=1e-5)


def test_the_bounds_of_losses_that_step_at_the_level():
    # Two losses of chance 0.5% together exceed 1 with a chance of at most 0.5%, so no VaR is 2.
    for loss in (d.Discrete([0, 1], [0.995, 0.005]), np.arange(4000) < 20):
        assert Portfolio([1.0 * loss] * 2, copulas.Independence()).var_bounds(0.995) == (0, 1)

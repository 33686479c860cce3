import csv
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import deplife
from deplife import DeplifeWarning, InputError, copulas, dfa, distributions as d, risk
from tests.support import REFERENCE

with (REFERENCE / "dfa.csv").open() as file:
    ROWS = list(csv.DictReader(file))


def one_year(claims, dependence=None, equity=0):
    """A model whose equity after a year is what it starts with, plus 1, less the claims."""
    sources = {f"c{i}": dfa.Claims(x) for i, x in enumerate(claims)}
    return dfa.Model(
        years=1, equity=equity, market=dfa.Market(1, 1), assets={}, claims=sources, dependence=dependence
    )


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:3]))
def test_reference_values(row, studies):
    model = studies[int(row["study"])]
    if float(row["claims_growth"]):
        model = replace(model, claims={name: replace(x, growth=None) for name, x in model.claims.items()})
    found = dfa.compare(model, [row["copula"]], paths=300_000, rng=1).iloc[0]
    for name in ("expected_gain", "gain_std", "ruin_probability", "years_in_ruin", "epd", "sharpe"):
        combined = math.hypot(found[f"{name}_std_error"], float(row[f"{name}_se"]))
        assert found[name] == pytest.approx(float(row[name]), abs=4 * combined), name


def test_standard_errors_match_the_spread_across_seeds(study):
    frames = [dfa.simulate(study, 20_000, rng=seed).to_frame() for seed in range(200)]
    spread = np.std([frame["value"] for frame in frames], axis=0, ddof=1)
    # The spread of 200 values is itself good to 5%.
    assert np.mean([frame["std_error"] for frame in frames], axis=0) == pytest.approx(spread, rel=0.17)


def test_measures_match_the_kept_paths(study, instruction_set):
    result = dfa.simulate(study, 100_003, rng=5, keep_paths=True)
    equity, final = result.equity[:, 1:], result.equity[:, -1]
    gain, ruined = final.mean() - 4e8 * 1.03**5, (equity < 0).any(axis=1).mean()
    deficit = (np.maximum(-equity, 0) @ 1.03 ** -np.arange(1, 6.0)).mean()
    plain = [(final.mean() - 4e8) / 5, final.std() / 5, ruined, (equity < 0).sum(axis=1).mean(), deficit]
    plain += [gain / final.std(), gain / ruined, gain / deficit]
    assert result.to_frame()["value"][:8].tolist() == pytest.approx(plain, rel=1e-11)
    assert result.by_year()["mean"].tolist() == pytest.approx(result.equity.mean(axis=0), rel=1e-11)
    quantiles, errors = result.equity_quantiles(), result.equity_quantiles(std_errors=True)
    exact = np.quantile(result.equity, quantiles.columns, axis=0).T
    assert np.all(np.abs(quantiles - exact) <= 0.5 * errors)
    loss = d.Discrete(4e8 - equity[:, 0])
    assert result.tvar() == pytest.approx(loss.tvar(0.995), abs=0.05 * result.std_errors["tvar"])
    assert result.value_at_risk() == pytest.approx(4e8 - quantiles.loc[1, 0.005])


@pytest.mark.parametrize("name", ["gaussian", "t_3", "clayton_survival"])
def test_results_do_not_depend_on_threads_or_on_how_many_paths_follow(study, name, instruction_set):
    model, results = replace(study, dependence=study.dependence._named(name)), []
    for threads, paths in ((1, 20_001), (3, 20_001), (2, 777)):
        deplife.set_threads(threads)
        results.append(dfa.simulate(model, paths, rng=9, keep_paths=True))
    assert results[0].to_frame().equals(results[1].to_frame())
    assert np.array_equal(results[0].equity[:777], results[2].equity)


def test_normal_claims_have_a_closed_form():
    model = one_year([d.Normal(5, 3), d.Normal(2, 4)], copulas.Gaussian(0.25).flip(0), equity=14)
    result, std = dfa.simulate(model, 400_000, rng=1), math.sqrt(9 + 16 - 6)
    z = stats.norm.ppf(0.995)
    exact = {
        "gain_std": std,
        "ruin_probability": stats.norm.sf(8 / std),
        "epd": d.Normal(0, std).stop_loss(8),
        "value_at_risk": 6 + z * std,
        "tvar": 6 + std * stats.norm.pdf(z) / 0.005,
    }
    for name, (value, error) in result.to_frame().loc[list(exact)].iterrows():
        assert value == pytest.approx(exact[name], abs=4 * error), name


@pytest.mark.parametrize(
    "copula", [copulas.Gaussian(0.5), copulas.StudentT(0.5, 1.5), copulas.Joe(2)], ids=repr
)
@pytest.mark.parametrize(
    "claim",
    [
        d.Gamma(0.5, 1),
        d.Poisson(2),
        stats.weibull_min(0.7),
        risk.StopLoss(4).retained(risk.Compound(d.Poisson(2), d.Exponential(1))),
    ],
    ids=["gamma", "count", "scipy", "retained"],
)
def test_any_distribution_keeps_its_margin_under_any_copula(claim, copula):
    drawn = 1 - dfa.simulate(one_year([claim, 0], copula), 40_000, rng=2, keep_paths=True).equity[:, 1]
    points = np.array([0.01, 0.5, 1.5, 3.9, 6.5])
    assert (drawn[:, None] <= points).mean(axis=0) == pytest.approx(claim.cdf(points), abs=0.01)


def test_the_cycle_is_a_markov_chain():
    transitions = np.array([[0.1, 0.5, 0.4], [0.2, 0.6, 0.2], [0.0, 0.3, 0.7]])
    market = dfa.Market(1, 1, cycle=dfa.Cycle([0, 1, 2], transitions, start=2))
    model = dfa.Model(years=4, equity=0, market=market, assets={}, claims={})
    states = np.diff(dfa.simulate(model, 50_000, rng=1, keep_paths=True).equity).astype(int)
    assert (states[:, 0] == 2).all()
    moves = np.bincount((3 * states[:, :-1] + states[:, 1:]).ravel()).reshape(3, 3)
    assert moves / moves.sum(axis=1, keepdims=True) == pytest.approx(transitions, abs=0.025)


@pytest.mark.parametrize("family", ["gaussian", "clayton", "gumbel", "frank"])
@pytest.mark.parametrize("between", [-0.15, 0, 0.3])
def test_groups_have_their_taus(family, between):
    groups = [dfa.Group(["a", "b"], 0.3), dfa.Group(["c", "d"], 0.5)]
    taus = np.zeros((4, 4))
    for copula, names in dfa.Dependence(family, groups, between=between, survival=True)._joined():
        places = ["abcd".index(name) for name in names]
        taus[np.ix_(places, places)] = copula.tau
    assert [taus[0, 1], taus[2, 3], taus[0, 2], taus[1, 3]] == pytest.approx([0.3, 0.5, between, between])


def test_a_sweep_uses_common_random_numbers(studies):
    table = dfa.sweep(studies[2], "tau", [0.1, 0.101, 0.42], paths=20_000, rng=3)
    assert table.loc[0.42, "epd"] == dfa.simulate(studies[2], 20_000, rng=3).epd
    assert 0 < table["gain_std"].diff().loc[0.101] < 0.2 * table.loc[0.1, "gain_std_std_error"]


@pytest.mark.parametrize(
    ("key", "value", "read"),
    [
        ("equity", 5e8, lambda m: m.equity),
        ("between", -0.05, lambda m: m.dependence.between),
        ("dependence.groups[2].tau", 0.4, lambda m: m.dependence.groups[1].tau),
        ("assets.risky.weight", 0.5, lambda m: m.assets["safe"].weight[0]),
        ("claims.ordinary.std", 3e8, lambda m: m.claims["ordinary"].distribution.std()),
        ("claims.catastrophe.shape", 3, lambda m: m.claims["catastrophe"].distribution.shape),
        ("market.cycle.premium_levels[3]", 0.8, lambda m: m.market.cycle.premium_levels[2]),
        ("reinsurance[1].retention", 1e9, lambda m: m.reinsurance[0].treaty.retention),
    ],
)
def test_a_sweep_reaches_any_number(study, key, value, read):
    model = replace(study, reinsurance=[dfa.Cover(risk.StopLoss(2e9), price=1e7)])
    assert read(dfa._studies._with(model, key, value)) == pytest.approx(value)


def test_required_equity_is_a_quantile_in_one_year():
    runs = [
        dfa.required_equity(one_year([d.Normal(1, 10)]), 0.01, paths=20_000, rng=seed) for seed in range(40)
    ]
    amounts = [run.equity for run in runs]
    error = 10 * math.sqrt(0.01 * 0.99 / 20_000) / stats.norm.pdf(stats.norm.ppf(0.99))
    assert np.mean(amounts) == pytest.approx(10 * stats.norm.ppf(0.99), abs=4 * error / math.sqrt(40))
    assert np.mean([run.std_error for run in runs]) == pytest.approx(error, rel=0.1)
    assert all(0.0098 <= run.result.ruin_probability <= 0.01 for run in runs)
    assert dfa.required_equity(one_year([0.5]), 0.01).equity == 0


def test_required_equity_refuses_what_it_cannot_find(study):
    with pytest.raises(InputError, match="at least 1,000,000"):
        dfa.required_equity(study, 1e-4)
    reckless = replace(one_year([0.5]), assets={"options": dfa.Asset(1, d.Normal(0, 1))})
    with pytest.raises(InputError, match="no starting equity"):
        dfa.required_equity(reckless, 0.01, paths=10_000, rng=1)


def test_heavy_tails_warn_and_overflow_is_refused(study):
    with pytest.warns(DeplifeWarning, match="c0 has no finite variance"):
        dfa.simulate(one_year([d.Pareto(1.5, 1)]), 100)
    with pytest.raises(InputError, match="overflows"):
        dfa.simulate(replace(study, years=200, assets={"a": dfa.Asset(1, 1e9)}, dependence=None), 100)


def test_progress_is_reported_and_can_stop_a_run(study):
    def stop(done, total):
        assert 0 < done < 3_000_000 < total == 10**11
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dfa.simulate(study, 10**11, progress=stop)


def test_models_and_results_can_be_pickled(study):
    result = pickle.loads(pickle.dumps(dfa.simulate(study, 1000, rng=1)))
    assert result.model == study
    assert result.summary() == dfa.simulate(result.model, 1000, rng=1).summary()


def test_kept_paths_are_draws_and_a_thin_tail_warns(study):
    result = dfa.simulate(study, 50_000, rng=1, keep_paths=True)
    assert result.draws.tvar(0.995) == pytest.approx(result.tvar(), rel=2e-3)
    few = dfa.simulate(study, 100, rng=1)
    assert not hasattr(few, "draws")
    assert "<table>" in few._repr_html_()
    for ask in (few.value_at_risk, few.tvar, few.to_frame, lambda: few.equity_quantiles([0.01])):
        with pytest.warns(DeplifeWarning, match="fewer than 10 of the 100 draws"):
            ask()


@pytest.mark.parametrize(
    ("name", "keys"), [("Survival-Gumbel", ("gumbel", None, True)), ("student-t 3", ("t", 3, False))]
)
def test_any_spelling_names_a_family(study, name, keys):
    named = dfa.Dependence(name, study.dependence.groups)
    assert (named.family, named.df, named.survival) == keys

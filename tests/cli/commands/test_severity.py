import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from deplife import datasets, distributions as d, plots
from tests.cli.support import run
from tests.support import third_party_data

CLAIMS = pd.read_csv(datasets.path("large_claims.csv"))
EXPECTED = d.fit(
    d.Lomax, CLAIMS["amount"], truncation=CLAIMS["deductible"], censored=CLAIMS["amount"] == CLAIMS["limit"]
)


def run_on(tmp_path, table, *arguments):
    table.to_csv(tmp_path / "claims.csv", index=False)
    return run("severity", tmp_path / "claims.csv", "--family", "lomax", *arguments)


@pytest.mark.parametrize("more", [(), ("--tail-from", "150000"), ("--family", "weibull")])
def test_the_line_that_it_writes_runs_as_an_aggregate(tmp_path, more):
    outcome = run("severity", "--example", "--json", "--out", tmp_path / "line.toml", *more)
    fitted = outcome.json
    total = run("aggregate", tmp_path / "line.toml", "--json").json["lines"]["total"]["figures"]["gross"]
    assert total["mean"] == pytest.approx((CLAIMS["amount"] - CLAIMS["deductible"]).sum() / 8, rel=0.04)
    assert total["mean"] < 0.85 * fitted["count"]["best"]["mean"] * fitted["best"]["mean"]
    assert not outcome.err


LOSSES = d.Lomax(1.5, 30_000).ppf((np.arange(2000) + 0.5) / 2000)
CAPPED = pd.DataFrame({"amount": LOSSES.clip(max=1e5)})
OVER = CAPPED[CAPPED["amount"] > 5000]


@pytest.mark.parametrize(
    ("table", "more", "paid"),
    [
        (CAPPED.assign(limit=1e5), (), CAPPED),
        (CAPPED, ("--limit", "1e5"), CAPPED),
        (CAPPED.assign(censored=LOSSES > 1e5), (), CAPPED),
        (OVER.assign(limit=1e5, deductible=5000), (), OVER - 5000),
        (OVER.assign(limit=95_000, deductible=5000, censored=OVER["amount"] == 1e5), (), OVER - 5000),
        (OVER.assign(limit=1e5, threshold=5000), (), OVER),
        (OVER - 5000, ("--net", "--truncation", "5000", "--limit", "95000"), OVER - 5000),
    ],
)
def test_the_line_costs_what_the_policies_paid(tmp_path, table, more, paid):
    line = tmp_path / "line.toml"
    outcome = run_on(tmp_path, table, "--years", "10", "--out", line, "--strict", *more)
    assert "from the ground up" in outcome.out
    total = run("aggregate", line, "--json").json["lines"]["total"]["figures"]["gross"]
    assert total["mean"] == pytest.approx(paid["amount"].sum() / 10, rel=0.002)


def test_a_line_that_cannot_have_the_limits_says_so(tmp_path):
    limits = 1e5 + np.arange(2000)
    table = pd.DataFrame({"amount": np.minimum(LOSSES, limits), "limit": limits})
    assert not run_on(tmp_path, table).err
    for own in (table, table.drop(columns="limit").assign(censored=limits < LOSSES)):
        assert "from the ground up" in run_on(tmp_path, own, "--years", "1", "--out", tmp_path / "x.toml").err


def test_the_count_includes_the_claims_hidden_by_higher_deductibles(tmp_path):
    fitted = run_on(tmp_path, CLAIMS, "--json").json
    assert fitted["best"]["parameters"] == pytest.approx(EXPECTED.parameters)
    hidden_too = (1 / EXPECTED.distribution.sf(CLAIMS["deductible"])).sum()
    assert fitted["count"]["best"]["mean"] == pytest.approx(hidden_too / 8, rel=1e-6)


def test_the_danish_fire_losses(tmp_path):
    words = "severity", third_party_data("danish_fire.csv"), "--family", "lognormal"
    outcome = run(*words, "--truncation", "1", "--tail-from", "10", "--json")
    assert outcome.json["best"]["quantiles"]["0.995"] == pytest.approx(40.173, abs=5e-4)
    assert outcome.json["line"]["count"]["k"] == pytest.approx(55.466, abs=5e-4)
    assert outcome.json["count"]["by_year"][0] == {"year": 1980, "claims": 166}
    assert not outcome.err
    assert "start abruptly" in run(*words).out


def test_the_censored_liability_claims():
    outcome = run("severity", third_party_data("loss_alae.csv"), "--family", "lomax", "--json")
    assert outcome.json["best"]["parameters"] == pytest.approx({"shape": 1.13485, "scale": 14443.0}, rel=5e-6)
    assert not outcome.err


@pytest.mark.parametrize(
    ("table", "more"),
    [
        (CLAIMS.rename(columns={"amount": "Schaden"}).assign(**{"Claim number": range(len(CLAIMS))}), ()),
        (CLAIMS.assign(amount=CLAIMS["amount"] / 1000).rename(columns={"amount": "Loss (000s)"}), ()),
        (CLAIMS.assign(date=CLAIMS["date"].str[:4]).rename(columns={"date": "Accident year"}), ()),
        (CLAIMS.assign(date=CLAIMS["date"].str[:8] + "01"), ()),
        (
            CLAIMS.assign(capped=np.where(CLAIMS["amount"] == CLAIMS["limit"], "Y", "N")).drop(
                columns="limit"
            ),
            (),
        ),
        (
            CLAIMS.assign(
                amount=CLAIMS["amount"] - CLAIMS["deductible"], limit=CLAIMS["limit"] - CLAIMS["deductible"]
            ),
            ("--net",),
        ),
        (CLAIMS.assign(amount=CLAIMS["amount"] - CLAIMS["deductible"]), ("--net",)),
        (CLAIMS.drop(columns="date"), ("--years", "8")),
        (CLAIMS.rename(columns={"deductible": "SB"}), ("--column", "truncation=SB")),
        (CLAIMS.rename(columns={"amount": "paid"}).assign(incurred=1), ("--use", "paid")),
    ],
)
def test_other_ways_to_list_the_same_claims(tmp_path, table, more):
    outcome = run_on(tmp_path, table, "--json", *more)
    assert outcome.json["best"]["parameters"] == pytest.approx(EXPECTED.parameters)
    hidden_too = (1 / EXPECTED.distribution.sf(CLAIMS["deductible"])).sum()
    assert outcome.json["count"]["best"]["mean"] == pytest.approx(hidden_too / 8, rel=1e-6)
    assert not outcome.err


def test_a_part_year_counts_for_its_part(tmp_path):
    days = np.datetime64("2020-01-01") + np.arange(0, 912, 2).astype("m8[D]")
    table = pd.DataFrame({"date": days, "loss": CLAIMS["amount"][: days.size]})
    assert run_on(tmp_path, table, "--json").json["count"]["best"]["mean"] == pytest.approx(182.6, rel=0.003)


@pytest.mark.parametrize(
    ("table", "more", "message"),
    [
        (CLAIMS.rename(columns={"amount": "paid"}).assign(incurred=1), (), "'paid' or 'incurred'"),
        (CLAIMS.assign(amount=CLAIMS["amount"] - CLAIMS["deductible"]), (), "--net"),
        (CLAIMS.rename(columns={"deductible": "Policy excess"}), (), "'Policy excess' is not read"),
        (CLAIMS.assign(amount=CLAIMS["amount"].mask(CLAIMS.index < 3, 0)), (), "3 of the amounts"),
        (CLAIMS.assign(amount=CLAIMS["amount"].clip(upper=200_000)), (), "If that is a limit"),
        (CLAIMS.assign(**{"Claim no": CLAIMS.index // 2}), (), "284 rows repeat"),
        (CLAIMS.assign(expense=2 * CLAIMS["amount"]), ("--use", "expense"), "belong to 'amount'"),
        (CLAIMS.assign(development=CLAIMS.index % 5), (), "cells of a triangle"),
        (CLAIMS[["amount"]].mul(1000.0 ** (CLAIMS.index % 2), axis=0), (), "far from the claims"),
        (CLAIMS[:0], (), "no rows"),
        (CLAIMS, ("--truncation", "10000"), "such a column too"),
        (CLAIMS[["amount"]], ("--out", "line.toml"), "--years"),
    ],
)
def test_a_doubt_is_named(tmp_path, monkeypatch, table, more, message):
    monkeypatch.chdir(tmp_path)
    assert message in run_on(tmp_path, table, *more).err


def test_the_plots_draw_what_they_say():
    x = np.sort(d.Pareto(2, 100).rvs(200, rng=1))

    def drawn(plot, *arguments):
        return plot(*arguments, ax=Figure().add_subplot()).lines[0].get_xydata()

    thresholds, excesses = drawn(plots.mean_excess, x).T
    assert excesses == pytest.approx([(x[x > u] - u).mean() for u in thresholds])
    numbers, shapes = drawn(plots.hill, x).T
    assert shapes == pytest.approx([np.log(x[-k:] / x[-k - 1]).mean() for k in numbers.astype(int)])
    points = drawn(plots.quantiles, x, d.Pareto(2, 100))
    assert points == pytest.approx(np.c_[100 / np.sqrt(1 - (np.arange(200) + 0.5) / 200), x])

"""Reinsurance programmes against gemact and NumPy; portfolios and their bounds against NumPy."""

import math
from unittest import mock

import numpy as np
import pytest

from benchmarks import numpy_capital
from benchmarks.measure import process_memory
from deplife import capital, copulas, distributions as d, risk

YEARS, DRAWS = 100_000, 1_000_000
LAYERS = [
    risk.ExcessOfLoss(10, 10, aggregate_limit=60),
    risk.ExcessOfLoss(20, 30, share=0.8, aggregate_deductible=10, reinstatements=[1], premium=12),
]
COVER = risk.Programme([risk.Tower(LAYERS), risk.QuotaShare(0.75)])
FIRE = risk.Compound(d.Poisson(197), d.Lognormal(0.8, 0.9))
RISKS = [
    [d.Lognormal(3, 0.2 + k / 40), d.Gamma(2 + k, 0.2), d.Lognormal(2, 0.5 + k / 40), d.Lomax(3 + k / 5, 30)][
        k % 4
    ]
    for k in range(20)
]


def lognormal(generator, n):
    claims = generator.standard_normal(n)
    claims *= 0.9
    claims += 0.8
    return np.exp(claims, out=claims)


def same_mean(ours, theirs, size=YEARS):
    assert ours.mean() == pytest.approx(theirs, abs=4 * ours.std() * math.sqrt(2 / size))


def test_programme(race):
    def check(ours, theirs):
        sides = [
            ours.gross,
            *(ours.ceded[x] for x in ours.ceded.names[:2]),
            ours.net,
            ours.reinstatement_premiums,
        ]
        for side, row in zip(sides, theirs, strict=True):
            same_mean(side, row.mean())

    race(
        "A tower and a quota share, 100,000 years of 197 claims",
        lambda: COVER.simulate(FIRE, YEARS, rng=1),
        {"NumPy": lambda: numpy_capital.programme(197, lognormal, LAYERS, 0.75, YEARS)},
        check=check,
    )


def test_tower(race):
    """gemact's towers take no aggregate deductible, and start with the layer that is retained."""
    gemact = pytest.importorskip("gemact")
    tower = risk.Tower([LAYERS[0], risk.ExcessOfLoss(20, 30, aggregate_limit=60)])

    # gemact leaves its last year unset, and fails whenever that memory holds a NaN.
    @mock.patch("numpy.empty", np.zeros)
    def theirs():
        layers = [gemact.Layer(cover=x.limit, deductible=x.retention, aggr_cover=60) for x in tower.layers]
        return gemact.LossModel(
            frequency=gemact.Frequency(dist="poisson", par={"mu": 197}),
            severity=gemact.Severity(dist="lognormal", par={"shape": 0.9, "scale": math.exp(0.8)}),
            policystructure=gemact.PolicyStructure(gemact.LayerTower(gemact.Layer(cover=10), *layers)),
            aggr_loss_dist_method="mc",
            n_sim=YEARS,
            random_state=1,
        )

    def check(ours, model):
        for place, name in enumerate(ours.ceded.names, 1):
            same_mean(ours.ceded[name], model.mean(idx=place))

    race(
        "A tower, 100,000 years of 197 claims",
        lambda: tower.simulate(FIRE, YEARS, rng=1),
        {"gemact": theirs},
        check=check,
    )


def measured(portfolio, draws=DRAWS):
    result = portfolio.simulate(draws, rng=1)
    return result, result.value_at_risk(0.995), result.allocation(0.995, leaves=True)


def same_measures(ours, theirs):
    errors = ours[0].to_frame(0.995, std_errors=True)
    assert ours[1] == pytest.approx(theirs[0], abs=6 * errors["value_at_risk"].iloc[-1])
    assert (np.abs(list(ours[2].values()) - theirs[1]) < 7 * errors["allocation"][list(ours[2])]).all()


@pytest.mark.parametrize("df", [None, 5], ids=["gaussian", "t"])
def test_portfolio(race, df):
    matrix = 0.6 ** np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    portfolio = capital.Portfolio(RISKS, copulas.StudentT(matrix, df) if df else copulas.Gaussian(matrix))
    margins = [numpy_capital.margin(x, df) for x in RISKS]
    race(
        f"VaR and allocation of 20 risks, a million draws, {'t with 5 df' if df else 'Gaussian'}",
        lambda: measured(portfolio),
        {"NumPy": lambda: numpy_capital.measures(numpy_capital.scenarios(margins, matrix, df, DRAWS), 0.995)},
        check=same_measures,
    )


def tree():
    inner, outer = copulas.Gaussian(0.5, dim=5), copulas.Gaussian(0.25, dim=4)
    return capital.Portfolio([capital.Portfolio(RISKS[k : k + 5], inner) for k in range(0, 20, 5)], outer)


def test_tree(race):
    portfolio = tree()
    groups = [
        ([numpy_capital.margin(x, None) for x in group.risks.values()], group.copula.matrix, None)
        for group in portfolio.risks.values()
    ]
    race(
        "The same in a tree of four groups, Gaussian",
        lambda: measured(portfolio),
        {
            "NumPy": lambda: numpy_capital.measures(
                numpy_capital.tree(groups, portfolio.copula.matrix, DRAWS), 0.995
            )
        },
        check=same_measures,
    )


@pytest.mark.parametrize(
    ("title", "risks"),
    [("eight Lomax risks", [d.Lomax(2, 1)] * 8), ("20 risks", RISKS)],
    ids=["eight", "twenty"],
)
def test_bounds(race, title, risks):
    """The baseline is handed its quantiles, so that only its rearranging is timed."""
    portfolio = capital.Portfolio(risks, copulas.Independence(len(risks)))

    def remembered(loss):
        known = {}
        return lambda q: known[q[0]] if q[0] in known else known.setdefault(q[0], loss.ppf(q))

    def check(ours, theirs):
        assert ours == pytest.approx(theirs, rel=1e-3)

    functions = [remembered(x) for x in risks]
    race(
        f"Bounds on VaR by rearrangement, {title}",
        lambda: portfolio.var_bounds(0.99),
        {"NumPy": lambda: numpy_capital.var_bounds(functions, 0.99)},
        check=check,
    )


def test_scaling(scaling):
    def same(first, second):
        assert np.array_equal(first.draws.losses, second.draws.losses)

    scaling("Programme years", lambda n: lambda: COVER.simulate(FIRE, n, rng=1), YEARS // 2, same=same)
    scaling("Draws of a tree of 20 risks", lambda n: lambda: tree().simulate(n, rng=1), DRAWS // 5, same=same)


def test_memory(figure):
    code = "from benchmarks.test_capital import *; tree().simulate(10**7, rng=1).summary()"
    figure(
        "Ten million draws of 20 risks in a tree, with every figure: peak memory",
        process_memory(code),
        " MB",
    )

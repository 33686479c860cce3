import numpy as np
import pytest
from scipy import stats

from deplife import DeplifeWarning, InputError, reserving
from deplife.reserving import Effect, Triangle
from tests.reserving.support import design_matrix, predictor, turkish


@pytest.mark.parametrize("diagonals", [1, 2, 3])
def test_errors_against_a_plain_computation(diagonals):
    triangle, size = turkish()["liability"], 7 - diagonals
    amounts, premium = triangle.values[:size, :size], triangle.premium[:size, None] * np.ones(size)
    calendar = np.add.outer(range(size), range(size))
    past, hidden = calendar < size, (calendar >= size) & (calendar < 7)
    beta, squares, *_ = np.linalg.lstsq(design_matrix(past), np.log(amounts / premium)[past])
    predicted = premium[hidden] * np.exp(design_matrix(hidden) @ beta + squares / past.sum() / 2)
    misses = amounts[hidden] - predicted
    test = reserving.backtest(triangle, diagonals=diagonals, margins="lognormal", draws=100, rng=1)
    assert test.cell_error == pytest.approx(np.sqrt((misses**2).sum() / (predicted**2).sum()))
    assert test.mse == pytest.approx(np.mean((misses / premium[hidden]) ** 2))
    assert (test.outcome, test.predicted) == pytest.approx((amounts[hidden].sum(), predicted.sum()))
    mack = reserving.backtest(triangle, diagonals=diagonals, margins="mack", draws=100, rng=1)
    assert (mack.cell_error, mack.mse) == pytest.approx((test.chain_ladder_cell_error, test.chain_ladder_mse))


@pytest.mark.parametrize("diagonals", ["lower", 1])
def test_percentiles_are_uniform_when_the_model_is_true(diagonals):
    rng = np.random.default_rng(1)
    squares = [
        Triangle(np.exp(predictor(8) + rng.normal(0, 0.1, (8, 8))), cumulative=False) for _ in range(120)
    ]
    if diagonals != "lower":
        squares = [square.upper() for square in squares]
    tests = [
        reserving.backtest(s, diagonals=diagonals, margins="lognormal", draws=200, rng=rng) for s in squares
    ]
    assert stats.kstest([test.percentile for test in tests], "uniform").pvalue > 0.05


def test_a_model_without_a_mean_predicts_by_the_median():
    with pytest.warns(DeplifeWarning):
        test = reserving.backtest(turkish(), effect=Effect("lognormal"), draws=200, rng=1)
    assert "predicting by the median" in test.summary()
    assert test.cell_error == pytest.approx(test.chain_ladder_cell_error, rel=0.1)


def test_compare_gives_a_reason_for_a_model_that_the_data_rule_out():
    cells = turkish()["liability"].values.copy()
    cells[1, 3] = -1
    table = reserving.compare({"car": Triangle(cells, cumulative=False)})
    assert len(table) == 15
    assert table.loc["copula regression", "cell_error"] == pytest.approx(
        table.loc["chain ladder", "cell_error"]
    )
    assert table["aic"].isna().all()
    assert table["note"].iloc[2:].str.contains("car: the increment at origin 2, development 3 is -1").all()


@pytest.mark.parametrize(
    ("diagonals", "message"), [(0, "from 1 to 6"), (6, "hide fewer"), ("lower", "not a completed")]
)
def test_bad_requests(diagonals, message):
    with pytest.raises(InputError, match=message):
        reserving.backtest(turkish(), diagonals=diagonals)


def test_model_uncertainty_can_be_turned_off():
    line, options = turkish()["liability"], {"draws": 500, "rng": 1}
    without = reserving.backtest(line, model_uncertainty=False, **options)
    named = reserving.backtest(line, margins=without.fit.margins["line"].family, **options)
    assert without.percentile == named.percentile != reserving.backtest(line, **options).percentile


def test_compare_takes_one_effect_and_keeps_a_row_for_each_rule():
    line = turkish()["liability"]
    effects = [Effect("normal", by="calendar", integration=rule) for rule in ("trapezoid", "adaptive")]
    assert len(reserving.compare(line, effects=effects[0])) == 3
    assert len(reserving.compare(line, effects=effects)) == 4
    with pytest.raises(InputError, match="effects has 'gamma'"):
        reserving.compare(line, effects=["gamma"])


def test_karatas_table_5_47():
    """She prints each line's errors with the other line's premiums."""
    lines = turkish()
    exchanged = {
        name: Triangle(line.values, cumulative=False, premium=other.premium)
        for (name, line), other in zip(lines.items(), reversed(lines.values()), strict=True)
    }
    for given, expected in [(lines, [0.00042742, 0.00002279]), (exchanged, [0.00047554, 0.00002021])]:
        table = reserving.backtest(given, diagonals=3, draws=1, copula=None).to_frame()
        assert table["chain_ladder_mse"].iloc[:2].round(8).tolist() == expected


@pytest.mark.parametrize("using", ["predict", "bootstrap"])
def test_the_other_simulations_are_tested_alike(using):
    square = Triangle(
        np.exp(predictor(8) + np.random.default_rng(1).normal(0, 0.1, (8, 8))), cumulative=False
    )
    test = reserving.backtest(square, diagonals="lower", using=using, draws=1000, rng=1)
    simulated = getattr(reserving, using)(square.upper(), draws=1000, rng=1)
    assert test.percentile == np.mean(simulated.total < square.values[np.isnan(square.upper().values)].sum())
    assert test.predicted == pytest.approx(simulated.margins["line"].reserve)
    recent = reserving.backtest(square.upper(), using=using, rng=1)
    assert recent.fit.mean() == pytest.approx(recent.predicted, rel=0.02)
    assert "Back-test of the" in recent.summary()


@pytest.mark.parametrize(
    "options",
    [{"using": "predict", "margins": "gamma"}, {"using": "bootstrap", "copula": "t"}, {"adaptive": True}],
)
def test_an_argument_of_another_model_is_refused(options):
    with pytest.raises(InputError, match="takes no such argument"):
        reserving.backtest(turkish(), **options)


def test_predict_is_tested_where_the_chain_ladder_and_the_premiums_fail():
    square = Triangle([[0, 5, 2], [0, 6, 3], [1, 4, 2]], cumulative=False, premium=[9, 0, 9])
    with pytest.warns(DeplifeWarning) as caught:
        test = reserving.backtest(square, diagonals="lower", using="predict", draws=100, rng=1)
    assert "chain ladder's errors are NaN" in str(caught[0].message)
    assert (test.outcome, np.isfinite(test.mse), np.isnan(test.chain_ladder_mse)) == (9, True, True)

"""Ordinary non-life inputs are read rightly, or else queried.

Each class states a rule. Its tests are examples of the rule, and not all that it covers.
"""

import contextlib
import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from deplife import DeplifeWarning, InputError, copulas, datasets, distributions as d, life, reserving, risk
from deplife.cli import main
from tests.cases.verdicts import quiet, right, right_or_told
from tests.support import third_party_data

NAN = np.nan
YEARS = [2020, 2021, 2022, 2023, 2024]
PAID = np.array(
    [
        [1000, 620, 310, 120, 40],
        [1100, 700, 330, 150, NAN],
        [1250, 730, 400, NAN, NAN],
        [1300, 850, NAN, NAN, NAN],
        [1480, NAN, NAN, NAN, NAN],
    ]
)
TOTALS = PAID.cumsum(axis=1)
RESERVE = 2526.2736342263943  # the chain ladder's
PREMIUM = pd.Series([3000, 3200, 3600, 3900, 4400], index=YEARS)


def write(name, text):
    Path(name).write_text(text)
    return name


def plain(x):
    return "" if np.isnan(x) else f"{x:g}"


def wide(amounts, header="origin,1,2,3,4,5", cell=plain):
    rows = [",".join([str(year), *map(cell, row)]) for year, row in zip(YEARS, amounts, strict=True)]
    return write("t.csv", "\n".join([header, *rows]) + "\n")


def long(header, rows):
    return write("t.csv", "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def cells(amounts):
    return [(YEARS[i], j + 1, x) for (i, j), x in np.ndenumerate(amounts) if not np.isnan(x)]


def changed(origin, development, amount):
    amounts = PAID.copy()
    amounts[origin, development] = amount
    return amounts


def frame(amounts):
    return pd.DataFrame(amounts, index=YEARS, columns=[1, 2, 3, 4, 5])


def quarterly(origins, lags):
    """Increments from 2022Q1 on, followed for `lags` quarters."""
    i, j = np.indices((origins, lags))
    amounts = np.where(i + j < origins, np.round((100 + 5 * i) * 0.8**j), NAN)
    labels = [f"{2022 + k // 4}Q{k % 4 + 1}" for k in range(origins)]
    return reserving.Triangle(amounts, cumulative=False, origins=labels)


def read(source, **arguments):
    (triangle,) = reserving.read_triangles(source, **arguments).values()
    return triangle


def reserve_in(source, **arguments):
    return reserving.chain_ladder(read(source, **arguments)).reserve


def reserve_of(values, *, cumulative=False):
    return reserving.chain_ladder(reserving.Triangle(values, cumulative=cumulative)).reserve


def data(name):
    return third_party_data(f"triangles/{name}")


def command(*words):
    """A command's JSON. Its warnings and its refusal are passed on as the library's would be."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([*words, "--json"])
    if code == 2:
        raise InputError(err.getvalue())
    assert code == 0, err.getvalue()
    result = json.loads(out.getvalue())
    for message in result["warnings"]:
        warnings.warn(message, DeplifeWarning, stacklevel=2)
    return result


def numbers(tree):
    """Every float in a JSON document."""
    if isinstance(tree, dict | list):
        return [x for part in (tree.values() if isinstance(tree, dict) else tree) for x in numbers(part)]
    return [tree] if isinstance(tree, float) else []


def aggregate_mean(model, side):
    return command("aggregate", write("m.toml", model))["lines"]["total"]["figures"][side]["mean"]


def claims():
    u = copulas.Gumbel(1.5).sample(200, rng=1)
    return pd.DataFrame(np.round(np.exp(stats.norm.ppf(u) + np.array([8, 6]))), columns=["loss", "alae"])


def gumbel_theta(table):
    table.to_csv("x.csv", index=False)
    return command("copula", "x.csv", "--family", "gumbel", "--replicates", "0")["best"]["parameters"][
        "theta"
    ]


COMPOUND = """
count = { distribution = "poisson", mean = 2 }
claim = { distribution = "exponential", mean = 100 }
"""
INSURER = """
years = 1
equity = 30
market = { volume = 1000, share = 0.1 }
assets.cash = { weight = 1, distribution = "normal", mean = 0.03, std = 0.02 }
claims.all = { distribution = "lognormal", mean = 80, std = 30 }
"""
LINES = {"motor": d.Normal(0, 5), "home": d.Normal(0, 4), "pet": d.Normal(0, 1)}
CORRELATION = pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0.1], [0, 0.1, 1]], index=list(LINES), columns=list(LINES))


def combined_var(correlation):
    return risk.combine(LINES, copulas.Gaussian(correlation), draws=100_000, rng=1).value_at_risk(0.995)


class TestCoarsening:
    """Summing to a longer period keeps every payment, whatever the triangle's shape and valuation date. A
    first or last origin that covers only part of the new period is not silently taken for a whole one."""

    def test_a_trapezoid_valued_in_mid_year(self):
        triangle = quarterly(origins=9, lags=5)
        right(lambda: np.nansum(triangle.coarsen("year").incremental), np.nansum(triangle.incremental))

    def test_half_an_accident_year_is_projected_as_a_whole_one(self):
        triangle = quarterly(origins=10, lags=10)
        right_or_told(
            lambda: reserving.chain_ladder(triangle.coarsen("year")).reserve,
            reserving.chain_ladder(triangle).reserve,
            ["part", "whole", "full", "incomplete", "not yet", "short"],
            rel=0.15,
        )


class TestAbsentAndFilledCells:
    """An absent past increment may mean that nothing was paid, and future cells that hold only a filler are
    not data. Where either changes the reserve, the user is told, for a file and for a table in memory."""

    def test_a_long_file_without_its_zero_rows(self):
        amounts = changed(2, 1, 0)
        file = long("origin,dev,incremental", [cell for cell in cells(amounts) if cell[2]])
        right_or_told(lambda: reserve_in(file), reserve_of(amounts), ["absent", "zero"])

    def test_zeros_below_the_diagonal_and_a_true_zero_above(self):
        amounts = changed(1, 3, 0)
        file = wide(np.nan_to_num(amounts))
        right_or_told(lambda: reserve_in(file, cumulative=False), reserve_of(amounts), ["upper", "zero"])

    def test_an_array_padded_with_zeros(self):
        right_or_told(lambda: reserve_of(np.nan_to_num(TOTALS), cumulative=True), RESERVE, ["upper", "zero"])


class TestChoiceOfColumns:
    """Where several columns could hold the amounts, one is not silently preferred for a word in its header.
    Counts, identifiers and years are not silently modelled as losses."""

    def test_paid_beside_a_cumulative_count(self):
        rows = [(*cell, int(cell[2] // 90)) for cell in cells(TOTALS)]
        file = long("origin,dev,Paid,Cumulative claim count", rows)
        right_or_told(lambda: reserve_in(file, cumulative=True), RESERVE, ["claim count", "--column"])

    def test_claim_numbers_in_a_file_for_a_copula(self):
        numbered = claims().assign(**{"Claim number": np.arange(1001, 1201)})
        right_or_told(lambda: gumbel_theta(numbered), gumbel_theta(claims()), ["Claim number"])


class TestTotalsAreNotData:
    """A row or column that sums up the others is not an origin, a development period or a claim, wherever
    it stands and however it is labelled. It is left out, or a message names it."""

    def test_the_last_row_of_a_pivot_table(self):
        table = frame(PAID)
        table.loc["All"] = table.sum()
        right_or_told(lambda: reserve_of(table), RESERVE, ["'All'", '"All"', "total", "sum"])

    def test_a_total_column_with_a_year_in_its_header(self):
        file = wide(np.c_[PAID, np.nansum(PAID, axis=1)], header="origin,1,2,3,4,5,Total 2024")
        right_or_told(lambda: reserve_in(file, cumulative=False), RESERVE, ["Total 2024"])

    def test_an_unlabelled_sum_under_a_list_of_claims(self):
        amounts = [120, 250, 400, 930, 75, 1610, 340, 515]
        rows = "".join(f"C{k},{x}\n" for k, x in enumerate(amounts))
        write("c.csv", f"claim,amount\n{rows},{sum(amounts)}\n")
        model = """
        count = { distribution = "poisson", mean = 2 }
        claim = { distribution = "sample", file = "c.csv", column = "amount" }
        """
        right_or_told(
            lambda: aggregate_mean(model, "gross"), 2 * np.mean(amounts), ["total", "sum", "row 10"]
        )


class TestLabelsBeforePositions:
    """The labels of a pandas object say what its rows and columns are. They are followed, or the user is
    told that they disagree with the positions; they are never dropped or turned into other numbers."""

    def test_a_correlation_matrix_in_another_order_than_the_lines(self):
        spreads, order = np.array([5, 4, 1]), ["pet", "home", "motor"]
        exact = stats.norm.ppf(0.995) * np.sqrt(spreads @ CORRELATION.to_numpy() @ spreads)
        right_or_told(
            lambda: combined_var(CORRELATION.loc[order, order]), exact, ["order", "label", "motor"], rel=0.03
        )

    def test_premiums_by_years_as_text_and_newest_first(self):
        def reserve(premium):
            triangle = reserving.Triangle(frame(PAID), cumulative=False, premium=premium)
            return reserving.bornhuetter_ferguson(triangle, 0.7).reserve

        right_or_told(lambda: reserve(PREMIUM.rename(str)[::-1]), reserve(PREMIUM), ["premium"])

    def test_origins_across_and_development_down(self):
        right_or_told(
            lambda: reserve_of(frame(TOTALS).T, cumulative=True), RESERVE, ["transpos", "origin", "years"]
        )

    def test_origins_that_are_pandas_periods(self):
        quarters = pd.period_range("2023Q1", periods=5, freq="Q")
        rows = [(quarters[year - 2020], lag, x) for year, lag, x in cells(PAID)]
        table = pd.DataFrame(rows, columns=["origin", "dev", "incremental"])
        assert read(table) == read(table.astype({"origin": str}))


class TestFormsThatPeopleUse:
    """Data and distributions are taken in the forms that claims systems, spreadsheets and SciPy give them.
    Where a form has two readings, the message names the one that the user probably meant."""

    def test_a_listing_with_several_claims_in_a_cell(self):
        rows = [(f"C{year}{k}", year, lag, x * k / 4) for year, lag, x in cells(PAID) for k in (1, 3)]
        file = long("claim,origin,dev,paid", rows)
        right_or_told(lambda: reserve_in(file, cumulative=False), RESERVE, ["sum", "add", "listing"])

    def test_points_for_thousands_beside_whole_numbers(self):
        file = wide(PAID, cell=lambda x: "" if np.isnan(x) else f"{x:,.0f}".replace(",", "."))
        right_or_told(lambda: reserve_in(file, cumulative=False), RESERVE, ["decimal", "thousand"])

    def test_dashes_in_the_future_cells(self):
        file = wide(TOTALS, cell=lambda x: plain(x) or "-")
        right(lambda: reserve_in(file, cumulative=True), RESERVE)

    def test_a_new_style_scipy_distribution(self):
        claim = 1000 * stats.make_distribution(stats.gamma)(a=2)
        expected = risk.Compound(d.Poisson(3), d.Gamma(2, 0.001)).value_at_risk(0.995)
        right(lambda: risk.Compound(d.Poisson(3), claim).value_at_risk(0.995), expected, rel=1e-3)


class TestOneYearMeansAYear:
    """A figure named for one year covers twelve months. Where development is finer and the figure covers
    less, reading it says so."""

    def test_a_quarterly_triangle(self):
        triangle = read(data("gfcib_quarterly.csv"), period="quarter", where={"line": "bodilyInjury"})
        over_four_diagonals = 16_468
        right_or_told(
            lambda: reserving.chain_ladder(triangle).one_year_error,
            over_four_diagonals,
            ["quarter"],
            rel=0.02,
        )


class TestTowersOfLayers:
    """Each treaty in a list applies to what the last one left. Layers that begin where another ends were
    almost surely meant as a tower on the same loss, so a model that lists them gets a warning."""

    WORDS = ("tower", "net of", "layer", "chain", "inur")

    def test_two_excess_of_loss_layers(self):
        model = f"""{COMPOUND}
        reinsurance = [
          {{ treaty = "excess_of_loss", retention = 100, limit = 100 }},
          {{ treaty = "excess_of_loss", retention = 200, limit = 300 }},
        ]
        """
        right_or_told(lambda: aggregate_mean(model, "ceded 2"), 200 * (np.exp(-2) - np.exp(-5)), self.WORDS)

    def test_two_stop_loss_layers_in_a_balance_sheet(self):
        def ruin(*layers):
            covers = "".join(
                f'[[reinsurance]]\ntreaty = "stop_loss"\nretention = {low}\nlimit = {size}\nprice = {price}\n'
                for low, size, price in layers
            )
            return command("dfa", write("m.toml", INSURER + covers), "--paths", "2e4")["ruin_probability"]

        right_or_told(lambda: ruin((100, 30, 3), (130, 70, 1)), ruin((100, 100, 4)), self.WORDS, rel=0.1)


class TestDefaultsThatMoveTheAnswer:
    """When a choice that the user left to deplife moves the reserve, its mean or its capital far from what
    the plain model gives, a warning says so. A line in `notes` or `summary()` does not reach a program."""

    def test_a_simulated_mean_a_fifth_above_the_reserve(self):
        triangle = read(data("genins.csv"))
        right_or_told(
            lambda: reserving.fit(triangle).simulate(4000, rng=1).mean(),
            reserving.fit(triangle, margins="gamma").reserve,
            ["model_uncertainty", "model uncertainty", "drift"],
            rel=0.1,
        )

    def test_one_small_payment_changes_the_margin_and_nearly_doubles_the_reserve(self):
        amounts = changed(1, 3, 5)
        right_or_told(
            lambda: reserving.fit(reserving.Triangle(amounts, cumulative=False)).reserve,
            reserve_of(amounts),
            ["margin", "chain ladder"],
            rel=0.2,
        )


class TestResolution:
    """A quantile is as accurate in the body as in the tail. One that the grid or the number of draws cannot
    resolve is not returned as though it could."""

    def test_the_lower_quartile_of_a_heavy_tailed_total(self):
        on_a_fine_grid = 5368
        right(lambda: risk.Compound(d.Poisson(3), d.Lognormal(8, 4)).ppf(0.25), on_a_fine_grid, rel=0.02)

    def test_one_in_two_hundred_from_a_hundred_draws(self):
        fit = reserving.fit(reserving.Triangle(PAID, cumulative=False), margins="gamma")
        right_or_told(lambda: fit.simulate(100, rng=1).tvar(0.995), None, ["draws"])


class TestTies:
    """Many tied values bias a copula fitted to ranks. The fit allows for them or warns, from Python as from
    the command."""

    def test_claim_counts(self):
        counts = stats.poisson.ppf(copulas.Clayton(2).sample(2000, rng=1), 0.3)
        right_or_told(
            lambda: copulas.fit(copulas.Clayton, copulas.pseudo_obs(counts)).copula.theta,
            2,
            ["ties", "tied", "discrete"],
            rel=0.25,
        )


class TestNothingGivenIsIgnored:
    """Every option and parameter that the user gives is used in every part of the result, or a message says
    where it is not."""

    def test_a_sweep_with_two_copulas(self):
        sweep = ["dfa", "--example", "--paths", "5000", "--sweep", "tau=0.4"]
        alone = [command(*sweep, "--copula", name)["sweep"][0]["epd"] for name in ("clayton", "t_3")]

        def nearest_figures():
            figures = numbers(command(*sweep, "--copula", "clayton", "--copula", "t_3")["sweep"])
            return [min(figures, key=lambda x: abs(x - wanted)) for wanted in alone]

        right_or_told(nearest_figures, alone, ["copula"])


class TestOnePartDoesNotStopTheRest:
    """A part that cannot be worked out, and that the user did not ask for, does not stop the call. On few
    cells the default copula gives way to independence."""

    def test_a_backtest_that_leaves_three_origins(self):
        lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))

        def predicted(**arguments):
            return reserving.backtest(lines, diagonals=4, margins="lognormal", rng=1, **arguments).predicted

        right(predicted, predicted(copula=None))

    def test_asking_whether_a_result_has_a_part(self):
        valuation = life.value_book(datasets.path("book.csv"), datasets.path("basis.toml"))
        assert hasattr(valuation, "cash_flows") in (True, False)


class TestCleanInputsStayQuiet:
    """Inputs that resemble those above, but are sound, give their result and no warning."""

    def test_a_wide_file_in_thousands_with_a_recovery_a_zero_and_totals(self):
        amounts = changed(1, 3, -35)
        amounts[0, 4] = 0
        file = wide(
            np.c_[amounts, np.nansum(amounts, axis=1)] / 1000,
            header="origin,1,2,3,4,5,Total",
            cell=lambda x: "" if np.isnan(x) else f"({-x:.3f})" if x < 0 else f"{x:.3f}",
        )
        assert quiet(lambda: reserve_in(file, cumulative=False)) == pytest.approx(reserve_of(amounts) / 1000)

    def test_absent_rows_that_are_said_to_be_zeros(self):
        amounts = changed(2, 1, 0)
        file = long("origin,dev,incremental", [cell for cell in cells(amounts) if cell[2]])
        assert quiet(lambda: reserve_in(file, absent="zero")) == pytest.approx(reserve_of(amounts))

    def test_quarters_and_their_whole_years(self):
        triangle = quarterly(origins=12, lags=12)
        assert quiet(lambda: reserving.chain_ladder(triangle).std_error) > 0
        assert quiet(lambda: reserving.chain_ladder(triangle.coarsen("year")).one_year_error) > 0

    def test_the_default_model_on_a_regular_triangle(self):
        def value_at_risk():
            triangle = reserving.Triangle(frame(PAID), cumulative=False, premium=PREMIUM)
            return reserving.fit(triangle).simulate(10_000, rng=1).value_at_risk(0.995)

        assert RESERVE < quiet(value_at_risk) < 2 * RESERVE

    def test_a_correlation_matrix_in_the_order_of_the_lines(self):
        assert quiet(lambda: combined_var(CORRELATION)) == combined_var(CORRELATION.to_numpy())

    def test_an_excess_of_loss_and_then_a_stop_loss(self):
        model = f"""{COMPOUND}
        reinsurance = [
          {{ treaty = "excess_of_loss", retention = 100, limit = 100 }},
          {{ treaty = "stop_loss", retention = 500 }},
        ]
        """
        assert quiet(lambda: aggregate_mean(model, "ceded 1")) == pytest.approx(
            200 * (np.exp(-1) - np.exp(-2))
        )

    def test_claims_in_whole_units_with_a_few_ties(self):
        assert claims()["alae"].duplicated().any()
        assert quiet(lambda: gumbel_theta(claims())) == pytest.approx(1.5, rel=0.05)

    def test_quantiles_of_an_ordinary_total(self):
        total = risk.Compound(d.Poisson(100), d.Lognormal(0, 1))
        assert quiet(lambda: total.ppf([0.01, 0.25, 0.99]))[-1] == pytest.approx(236.95, rel=1e-3)

"""Files as their publishers lay them out. Each class is one kind, and its docstring the rule."""

import json
import subprocess
import sys
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from deplife import DeplifeWarning, InputError, copulas, life, reserving
from deplife.io import ReadOptions
from tests.cases.verdicts import quiet, right, right_or_told
from tests.support import third_party_data

QUARTERS = [f"{year}Q{quarter}" for year in (2022, 2023, 2024) for quarter in (1, 2, 3, 4)]


def real(name):
    return third_party_data(f"real/{name}")


def triangle(source, **arguments):
    (only,) = reserving.read_triangles(source, **arguments).values()
    return only


def table(rows, *headers):
    return pd.DataFrame(rows, columns=headers)


def reserve(one):
    """The chain ladder's reserve. Its notes count as telling the user."""
    ladder = reserving.chain_ladder(one)
    for note in ladder.notes:
        warnings.warn(note, DeplifeWarning, stacklevel=2)
    return ladder.reserve


def reserve_by_hand(totals):
    totals = np.array(totals, dtype=float)
    known = ~np.isnan(totals)
    pairs = known[:, :-1] & known[:, 1:]
    factors = np.where(pairs, totals[:, 1:], 0).sum(0) / np.where(pairs, totals[:, :-1], 0).sum(0)
    ages = [np.flatnonzero(row)[-1] for row in known]
    return sum(row[age] * (factors[age:].prod() - 1) for row, age in zip(totals, ages, strict=True))


def annuity_by_hand(qx, interest):
    alive = np.append(1, np.cumprod(1 - np.array(qx)))
    return (alive / (1 + interest) ** np.arange(len(alive))).sum()


def xml_rates(name, part=0, path="Values"):
    values = ElementTree.parse(real(name)).findall("Table")[part].find(path)
    return np.array([float(cell.text) for cell in values.iter("Y")])


def cells(name, sheet):
    return list(openpyxl.load_workbook(real(name))[sheet].values)


class TestCoarsening:
    """A longer period keeps every amount that was known. If a gap or a part year changes the answer, say
    so."""

    GAP = ("absent", "gap", "missing", "unknown")
    PART = ("part year", "part-year", "part of a", "part period", "partial", "incomplete", "not yet")

    def test_known_payments_are_kept(self):
        path, options = real("prism_oqdm.csv"), ReadOptions(columns={"amount": "Paid"})
        right_or_told(
            lambda: np.nansum(triangle(path, cumulative=False, options=options).coarsen("year").values),
            pd.read_csv(path)["Paid"].sum(),
            self.GAP,
        )

    def test_a_refusal_names_the_gaps(self):
        rows = [(QUARTERS[i], QUARTERS[j], 5) for i in range(8) for j in (i, i + 4) if j < 8]
        paid = table(rows, "origin", "development", "incremental")
        right_or_told(lambda: np.nansum(triangle(paid).coarsen("year").values), 60, self.GAP)

    @staticmethod
    def paid_in_four_quarters(origins):
        """Each origin pays 10 in each of its first four quarters, so 30 + 20 + 10 is always unpaid."""
        lags = np.arange(origins)
        values = np.where(np.add.outer(lags, lags) < origins, 10.0 * (lags < 4), np.nan)
        return reserving.Triangle(values, cumulative=False, origins=QUARTERS[:origins])

    def test_half_a_year_is_not_projected_as_a_whole_one(self):
        """The chain ladder adds 80 for accidents that have not happened."""
        right_or_told(lambda: reserve(self.paid_in_four_quarters(10).coarsen("year")), 60, self.PART)

    def test_whole_years_are_quiet(self):
        assert quiet(lambda: reserve(self.paid_in_four_quarters(12).coarsen("year"))) == pytest.approx(60)


class TestPaymentListings:
    """A list of payments has no row where nothing was paid, and may have several in a cell. Neither
    misleads."""

    ROWS = (
        *[(2020, 2020, 100), (2020, 2021, 50), (2020, 2022, 20), (2020, 2023, 10)],
        *[(2021, 2021, 110), (2021, 2022, 60)],
        *[(2022, 2022, 120), (2022, 2023, 70), (2023, 2023, 130)],
    )
    HEADERS = ("origin", "development", "incremental")
    N = np.nan
    RESERVE = reserve_by_hand([[100, 150, 170, 180], [110, 170, 170, N], [120, 190, N, N], [130, N, N, N]])

    def test_no_row_on_the_latest_diagonal(self):
        """2021 paid nothing in 2023. Its past year is forecast again and counted as unpaid."""
        paid = table(self.ROWS, *self.HEADERS)
        right_or_told(lambda: reserve(triangle(paid)), self.RESERVE, ("absent", "diagonal", "no row"))

    def test_absent_zero_is_quiet(self):
        paid = table(self.ROWS, *self.HEADERS)
        assert quiet(lambda: reserve(triangle(paid, absent="zero"))) == pytest.approx(self.RESERVE)

    def test_two_payments_in_one_cell(self):
        """Advice to remove one of them would lose a payment."""
        rows = [
            ("2024-03-04", "2024-03-20", 40),
            ("2024-03-11", "2024-03-25", 25),
            ("2024-03-04", "2024-04-09", 30),
            ("2024-04-02", "2024-04-17", 55),
        ]
        paid = table(rows, "accident date", "payment date", "incremental")
        right_or_told(lambda: np.nansum(triangle(paid).values), 150, (" sum", "add up", "add them", "added"))


class TestPeriodsOfATriangle:
    """What a header or an option says about periods beats a guess from the triangle's shape. Tell of any
    guess."""

    def test_years_without_a_payment_do_not_make_lags_half_years(self):
        """2020 and 2022 paid nothing in 2023, so the last rows happen to step by two lags."""
        rows = {2019: [50, 30, 10, 6, 4], 2020: [60, 40, 12], 2021: [55, 35, 15], 2022: [70], 2023: [65]}
        listed = [(year, lag, amount) for year, row in rows.items() for lag, amount in enumerate(row)]
        paid = table(listed, "accident year", "lag", "incremental")
        rows[2020], rows[2022] = [*rows[2020], 0], [*rows[2022], 0]
        totals = [[*np.cumsum(row), *[np.nan] * (5 - len(row))] for row in rows.values()]
        right_or_told(lambda: reserve(triangle(paid, absent="zero")), reserve_by_hand(totals), ("half-year",))

    def test_lags_headed_as_months(self):
        rows = [
            (year, month, 10 * month) for year, age in ((2022, 24), (2023, 12)) for month in range(1, age + 1)
        ]
        paid = table(rows, "accident year", "development months", "cumulative")
        right_or_told(lambda: reserve(triangle(paid, absent="zero")), 120, ("month",))


class TestWhichAmount:
    """Where several columns could be the amounts, ask or say which was read. A count or an average is never
    them."""

    def test_an_average_with_incremental_in_its_header(self):
        path = real("friedland_xyz_auto_bi.csv")
        paid = pd.read_csv(path).pivot(index="Accident Year", columns="Calendar Year", values="Paid Claims")
        totals = [np.append(row[i:], [np.nan] * i) for i, row in enumerate(paid.to_numpy())]
        right_or_told(lambda: reserve(triangle(path)), reserve_by_hand(totals), ("Paid Claims", "Severity"))

    def test_a_count_headed_claims(self):
        rows = [(2022, 1, 12, 1000), (2022, 2, 15, 1600), (2023, 1, 10, 1100)]
        both = table(rows, "origin", "lag", "Claims", "Paid Amount")
        right_or_told(lambda: reserve(triangle(both, cumulative=True)), 660, ("Paid Amount",))


class TestUnreadColumnsOfABook:
    """A column that looks like a term, a duration or a number of policies is read, or is named in a warning.
    While any of them is unread, the message names them all."""

    A, B, C = 0.00022, 2.7e-6, 1.124

    def total(self, name, **columns):
        law = life.Makeham(self.A, self.B, self.C)
        model = life.CopulaModel(law, law, copulas.Independence())
        basis = life.Basis(model, 0.03, policy={"product": "insurance"})
        options = ReadOptions(columns={"age_x": "age_at_entry", **columns})
        return life.value_book(real(name), basis, options=options).totals["value"]

    def by_hand(self, name):
        total = 0
        for _, age, _, term, count, amount, *months in cells(name, "Sheet1")[1:]:
            now = months[0] / 12 if months else 0
            times = np.maximum(np.arange(int(now), term + 1), now)
            alive = np.exp(-self.A * times - self.B * self.C ** (age + times) / np.log(self.C))
            total += count * amount * (-np.diff(alive) / alive[0] / 1.03 ** (times[1:] - now)).sum()
        return total

    def test_term_insurance_is_not_valued_for_life(self):
        name = "lifelib_new_business.xlsx"
        right_or_told(lambda: self.total(name), self.by_hand(name), ("policy_term",), rel=1e-7)

    @pytest.mark.parametrize("header", ["policy_count", "duration_mth"])
    def test_model_points_in_force(self, header):
        name = "lifelib_in_force.xlsx"
        right_or_told(lambda: self.total(name, term="policy_term"), self.by_hand(name), (header,), rel=1e-7)


class TestSignOfImprovement:
    """Some publishers give a fall in mortality as a negative rate. A scale that worsens nearly every age is
    doubtful."""

    SIGN = ("negative", " sign", "worsen")

    def test_the_societys_copy_of_the_australian_factors(self):
        def value():
            scale = life.read_improvement_scale(real("t1441.xml"))
            men = life.read_table(real("t1439.xml")).improved(scale, base_year=2006, valuation_year=2026)
            return men.annuity(65, interest=0.04, term=30)

        qx = xml_rates("t1439.xml")[65:94] * (1 + xml_rates("t1441.xml")[65:94]) ** np.arange(20, 49)
        right_or_told(value, annuity_by_hand(qx, 0.04), self.SIGN, rel=1e-7)

    def test_the_australian_workbook(self):
        """Its rates are negative and in per cent. A user must learn of the sign, and not only of the unit."""

        def at_65():
            path, options = real("Improvement_factors_2015-17.xlsx"), ReadOptions(columns={"Male": 2})
            return np.ravel(life.read_improvement_scale(path, column="Male", options=options).rates)[65]

        right_or_told(at_65, 0.029664, self.SIGN)

    def test_an_ordinary_scale_is_quiet(self):
        quiet(lambda: life.read_improvement_scale(third_party_data("tables/t2583.xml")))


class TestUltimateRatesByAgeAtSelection:
    """Some files list ultimate rates by age at selection. The rates should run on from the select ones, with
    no leap."""

    def test_the_1975_80_table(self):
        """Selected at 40, the rate is 0.00648 in year 15 and 0.00727 in year 16. Tables 3602 to 3604 are
        alike."""
        qx = [*xml_rates("t3601.xml", 0, "Values/Axis[@t='40']"), *xml_rates("t3601.xml", 1)[40:64]]
        right_or_told(
            lambda: life.read_table(real("t3601.xml")).annuity(40, interest=0.04, term=40),
            annuity_by_hand(qx, 0.04),
            ("age at selection", "issue age", "age at issue", "attained age"),
            rel=1e-7,
        )

    def test_an_ordinary_select_table_is_quiet(self):
        quiet(lambda: life.read_table(third_party_data("tables/t1152.xml")))


class TestPublishedCurves:
    """A published curve is read as it comes. If a choice or a conversion is needed, the message says
    which."""

    BY_DATE = ("each date", "several dates", "which date", "one date", "each row", "across")

    def test_eiopa(self):
        """Eight rows of parameters lie between the header and the rates."""
        name = "EIOPA_RFR_20221231_Term_Structures.xlsx"
        options = ReadOptions(sheet="RFR_spot_no_VA", columns={"maturity": "Main menu", "rate": "Euro"})
        right(
            lambda: life.read_curve(real(name), options=options).discount([1, 2, 150]),
            [1.03176**-1, 1.03295**-2, 1.03284**-150],
        )

    def test_us_treasury(self):
        """A row for each date, and maturities across. They are par yields, so no row is a spot curve as it
        stands."""
        path = real("daily-treasury-rates.csv")
        right_or_told(lambda: life.read_curve(path).discount(10), None, (*self.BY_DATE, "par yield"))

    def test_bank_of_england(self):
        """A row for each date, and maturities across; in per cent, continuously compounded."""
        path, options = real("GLC_Nominal_daily_data.xlsx"), ReadOptions(sheet="4. spot curve")
        right_or_told(
            lambda: life.read_curve(path, options=options).discount(10), None, (*self.BY_DATE, "compound")
        )


class TestTablesSideBySide:
    """Where the sexes are blocks side by side, each under its own title, `column` picks a sex."""

    @pytest.mark.parametrize(("sex", "q65"), [("male", 0.012460), ("female", 0.008113)])
    def test_ons(self, sex, q65):
        path, options = real("nationallifetables3yruk.xlsx"), ReadOptions(sheet="2018-2020")
        right(lambda: life.read_table(path, column=sex, options=options).survival(65, 1), 1 - q65)


class TestTowers:
    """Layers that sit one on another usually all apply to the gross claim. Do not chain them without a
    word."""

    def test_the_second_layer(self):
        layers = "".join(
            f'[[reinsurance]]\ntreaty = "excess_of_loss"\nretention = {retention}\nlimit = {limit}\n'
            for retention, limit in ((100, 150), (250, 250))
        )
        Path("model.toml").write_text(
            '[count]\ndistribution = "poisson"\nmean = 3\n[claim]\ndistribution = "exponential"\nmean = 200\n'
            + layers
        )

        def ceded():
            command = [sys.executable, "-m", "deplife", "aggregate", "model.toml", "--json"]
            run = subprocess.run(command, capture_output=True, text=True)
            if run.returncode == 2:
                raise InputError(run.stderr)
            result = json.loads(run.stdout)
            for text in result["warnings"]:
                warnings.warn(text, DeplifeWarning, stacklevel=2)
            return result["lines"]["total"]["figures"]["ceded 2"]["mean"]

        expected = 3 * 200 * (np.exp(-250 / 200) - np.exp(-500 / 200))
        right_or_told(ceded, expected, ("tower", "gross", "net of"), rel=1e-6)


class TestTiedData:
    """Average ranks of counts bias a fit far beyond its standard error. Allow for heavy ties, or warn of
    them."""

    @staticmethod
    def normals():
        return np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 4000)

    def test_claim_counts(self):
        counts = stats.poisson.ppf(stats.norm.cdf(self.normals()), 0.1)
        right_or_told(
            lambda: copulas.fit(copulas.Gaussian, copulas.pseudo_obs(counts)).copula.corr,
            0.5,
            (" ties", "tied", "discrete", "one value", "same value"),
            rel=0.2,
        )

    def test_rounded_amounts_are_quiet(self):
        quiet(lambda: copulas.fit(copulas.Gaussian, copulas.pseudo_obs(self.normals().round(2))))

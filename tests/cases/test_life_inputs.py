"""Ordinary books, tables, scales, curves and couples are read rightly, or else queried.

Each class is one kind of input, and its docstring is the rule.
"""

import datetime
import json
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from deplife import copulas, datasets, io, life
from tests.cases.verdicts import quiet, right, right_or_told
from tests.support import third_party_data

MEN, WOMEN = life.Gompertz(85.82, 9.98), life.Gompertz(89.40, 8.12)
COUPLE = life.CopulaModel(MEN, WOMEN, copulas.Frank(3.367))
TODAY = datetime.date(2024, 12, 31)
BASIS = life.Basis(COUPLE, 0.03, valuation_date=TODAY)
UNISEX = life.Basis(life.CopulaModel(MEN, MEN, copulas.Independence()), 0.03, valuation_date=TODAY)

AGES = np.arange(50, 111)
Q_MEN, Q_WOMEN = (np.append(1 - law.survival(AGES[:-1], 1), 1).round(6) for law in (MEN, WOMEN))
IMPROVEMENT = np.linspace(0.009, 0.003, AGES.size).round(4)

BOOK = ["id,age,sex,amount", "A,60,M,1000", "B,62,F,2000", "C,70,M,500"]
SHEET = [["id", "age", "sex", "amount"], ["A", 60, "M", 1000], ["B", 62, "F", 2000], ["C", 70, "M", 500]]
PERCENT = ["%", "percent", "per cent"]


def text(*lines, name="input.csv"):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return name


def value(source, basis=BASIS, **settings):
    return life.value_book(source, basis, **settings).totals["value"]


def total(*lines, basis=BASIS, **settings):
    return value(text(*lines), basis, **settings)


def with_column(header, *cells):
    """The total of BOOK with one more column."""
    return total(*(f"{line},{cell}" for line, cell in zip(BOOK, (header, *cells), strict=True)))


def by_age(header, *columns, title=(), name="input.csv"):
    rows = (",".join(f"{cell:.12g}" for cell in row) for row in zip(AGES, *columns, strict=True))
    return text(*title, header, *rows, name=name)


def on_table(path, **settings):
    return life.read_table(path, **settings).annuity(65, interest=0.03)


def on_scale(path):
    scale = life.read_improvement_scale(path)
    table = life.LifeTable(AGES, qx=Q_MEN).improved(scale, base_year=2016, valuation_year=2024)
    return table.annuity(65, interest=0.03)


def on_curve(*lines):
    return MEN.annuity(65, interest=life.read_curve(text(*lines)))


def workbook(rows, title="Sheet1"):
    book = openpyxl.Workbook()
    book.active.title = title
    for row in rows:
        book.active.append(row)
    return book


def saved(book):
    book.save("input.xlsx")
    return "input.xlsx"


def part(path, *lines):
    """Write lines of CSV as a Parquet file."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pd.read_csv(text(*lines)).to_parquet(path, index=False)


class TestUnreadColumns:
    """A column of numbers, rates or dates that could bear on the result is read, or is named in a message,
    whatever its header. Columns that only describe, such as names and addresses, pass in silence."""

    def test_deferral_under_a_short_name(self):
        right_or_told(lambda: with_column("Defer", 5, 3, 0), with_column("deferral", 5, 3, 0), ["Defer"])

    def test_second_life_under_other_names(self):
        expected = 1000 * COUPLE.annuity(65, 62, interest=0.03, status=(1, 1, 0.5))
        lines = ["id,age,sex,amount,Wife age,Wife sex,Spouse %", "A,65,M,1000,62,F,50"]
        right_or_told(lambda: total(*lines), expected, ["Wife age", "Spouse %"])

    def test_model_points(self):
        expected = total(
            "age,sex,product,term,amount,duration",
            f"47,M,insurance,10,{86 * 622_000},0.5",
            f"29,F,insurance,20,{56 * 752_000},17.5",
        )
        lines = [
            "point_id,age_at_entry,sex,policy_term,policy_count,sum_assured,duration_mth,product",
            "1,47,M,10,86,622000,6,insurance",
            "2,29,F,20,56,752000,210,insurance",
        ]
        options = io.ReadOptions(columns={"age_x": "age_at_entry"})
        right_or_told(lambda: total(*lines, options=options), expected, ["policy_count"])

    def test_couples_who_left_the_scheme(self):
        def years_observed(header):
            path = text(
                f"birth_x,birth_y,death_x,death_y,entry,{header}",
                "1940-03-14,1942-07-20,,,2005-01-01,2010-01-01",
                "1938-05-17,1941-01-25,2015-06-30,,2005-01-01,",
            )
            return life.read_couples(path, observed_until=TODAY).time_y.sum()

        right_or_told(lambda: years_observed("Date left"), years_observed("end"), ["Date left"])

    def test_last_column_of_a_scale(self):
        def annuity(last):
            return on_scale(by_age(f"age,2017,2018,{last}", 2 * IMPROVEMENT, 2 * IMPROVEMENT, IMPROVEMENT))

        right_or_told(lambda: annuity("Ultimate"), annuity("2019"), ["Ultimate"])


class TestFactsThatDisagree:
    """Where two columns could be one input, or a column contradicts another, a default or the basis, none
    wins in silence."""

    def test_two_amounts(self):
        lines = ["id,age,sex,Amount,Annual pension", "A,65,M,150000,9000"]
        right_or_told(lambda: total(*lines), total(BOOK[0], "A,65,M,9000"), ["Annual pension"])

    def test_age_today_beside_the_dates(self):
        expected = total("DOB,issue_date,sex,amount", "1949-12-31,2014-12-31,M,1000")
        lines = ["age,DOB,issue_date,sex,amount", "75,1949-12-31,2014-12-31,M,1000"]
        right_or_told(lambda: total(*lines), expected, ["DOB", "birth"])

    def test_sum_assured_is_not_an_annuity(self):
        expected = total("age,sex,term,amount,product", "45,M,10,100000,insurance")
        lines = ["age,sex,term,Sum assured", "45,M,10,100000"]
        right_or_told(lambda: total(*lines), expected, ["product", "Sum assured"])

    def test_valuation_date_column_moves_the_improvement_scale(self):
        by_age("age,qx", Q_MEN, name="q.csv")
        by_age("age,rate", IMPROVEMENT, name="s.csv")

        def basis(date):
            keys = ["[mortality.unisex]", 'table = "q.csv"', 'improvement = "s.csv"', "base_year = 2012"]
            return text("interest = 0.03", f"valuation_date = {date}", *keys, name="basis.toml")

        expected = total("age,amount", "65,1000", basis=basis("2024-12-31"))
        lines = ["age,amount,valuation_date", "65,1000,2024-12-31"]
        right_or_told(lambda: total(*lines, basis=basis("2019-12-31")), expected, ["valuation", "improve"])


class TestUnits:
    """A unit stated in a header is applied. A unit stated in a title is applied or named, and a size that is
    absurd in the assumed unit (a share of 50, an unmarked rate of 0.75, a 360-year maturity) is queried."""

    def test_shares_under_a_percent_header(self):
        lines = ["age_x,sex_x,age_y,sex_y,amount,both,x_only,y_only (%)", "65,M,62,F,1000,1,1,50"]
        right(lambda: total(*lines), 1000 * COUPLE.annuity(65, 62, interest=0.03, status=(1, 1, 0.5)))

    def test_escalation_in_percent_under_one(self):
        expected = with_column("escalation", "0.5%", "0.75%", 0)
        right_or_told(lambda: with_column("escalation", 0.5, 0.75, 0), expected, PERCENT)

    def test_low_curve_in_percent(self):
        expected = on_curve("maturity,rate", "1,0.1%", "5,0.35%", "10,0.65%", "30,0.9%")
        lines = ["maturity,rate", "1,0.1", "5,0.35", "10,0.65", "30,0.9"]
        right_or_told(lambda: on_curve(*lines), expected, PERCENT)

    def test_curve_by_months(self):
        expected = on_curve("term,rate", "1,0.02", "5,0.03", "10,0.035", "30,0.04")
        lines = ["term,rate", "12,0.02", "60,0.03", "120,0.035", "360,0.04"]
        right_or_told(lambda: on_curve(*lines), expected, ["month", "years"])

    def test_scale_in_percent_by_its_title(self):
        expected = on_scale(by_age("age,rate", IMPROVEMENT))
        path = by_age("age,rate", 100 * IMPROVEMENT, title=["Mortality improvement in % a year", ""])
        right_or_told(lambda: on_scale(path), expected, PERCENT)

    def test_table_per_ten_thousand(self):
        expected = on_table(by_age("age,qx", Q_MEN))
        right(lambda: on_table(by_age("age,qx per 10000", 10_000 * Q_MEN)), expected)


class TestAnotherQuantity:
    """A table, scale or curve whose title, header or figures show that it holds some other quantity, or has
    the opposite sign, is converted or queried. It is never taken for qx, lx, improvement or spot rates."""

    def test_scale_where_negative_means_improving(self):
        """The Australian Government Actuary prints its factors so."""
        expected = on_scale(by_age("age,rate", 3 * IMPROVEMENT))
        path = by_age("Age,25 year (%)", -300 * IMPROVEMENT)
        right_or_told(lambda: on_scale(path), expected, ["negative", "sign", "worse", "rise", "rising"])

    def test_life_expectancies_are_not_survivors(self):
        path = by_age("Age,Expectation of life", MEN.annuity(AGES, interest=0, timing="continuous").round(2))
        naming = ["Expectation of life", "expectanc", "qx"]
        right_or_told(lambda: life.read_table(path).annuity(65, interest=0.03, term=10), None, naming)

    def test_forward_rates_are_not_spot_rates(self):
        forwards = np.array([0.02, 0.03, 0.04, 0.05])
        years = np.arange(1, 5)
        spots = life.YieldCurve(years, np.cumprod(1 + forwards) ** (1 / years) - 1)
        lines = ["One-year forward rates", "", "year,rate", "1,0.02", "2,0.03", "3,0.04", "4,0.05"]
        right_or_told(lambda: on_curve(*lines), MEN.annuity(65, interest=spots), ["forward"])


class TestPublishedLayouts:
    """A table or curve is read as its publisher lays it out: sexes side by side, parameters above the rates,
    tenors with units. Where it cannot serve as it is, the message says why."""

    def test_national_life_tables_with_the_sexes_side_by_side(self):
        """The layout of the UK's Office for National Statistics."""

        def block(q):
            lx = 100_000 * np.append(1, np.cumprod(1 - q[:-1]))
            ex = np.cumsum(lx[::-1])[::-1] / lx - 0.5
            return np.column_stack([AGES, q / (1 - q / 2), q, lx, lx * q, ex]).tolist()

        header = ["age", "mx", "qx", "lx", "dx", "ex"]
        rows = [["National life tables"], [], ["Males", *[None] * 6, "Females"], [*header, None, *header]]
        rows += [[*men, None, *women] for men, women in zip(block(Q_MEN), block(Q_WOMEN), strict=True)]
        path = saved(workbook(rows, "2020-2022"))
        right(lambda: on_table(path, column="female"), on_table(by_age("age,qx", Q_WOMEN)))

    def test_risk_free_curve_with_parameters_above_the_rates(self):
        """EIOPA's layout. The user has said which columns to read."""
        years, euro = np.arange(1, 31), np.linspace(0.022, 0.025, 30).round(5)
        facts = {"Coupon_freq": 1, "LLP": 20, "Convergence": 40, "UFR": 3.3, "alpha": 0.11, "CRA": 10}
        rows = [[], [None, "Main menu", "Euro", "Austria"], [None, None, "EUR_31_12_2024", "AT_31_12_2024"]]
        rows += [[None, name, figure, figure] for name, figure in facts.items()]
        rows += [[None, year, rate, rate] for year, rate in zip(years.tolist(), euro.tolist(), strict=True)]
        path = saved(workbook(rows, "RFR_spot_no_VA"))
        options = io.ReadOptions(columns={"maturity": "Main menu", "rate": "Euro"})
        right(lambda: life.read_curve(path, options=options).discount(years), (1 + euro) ** -years)

    def test_treasury_par_yields(self):
        """Such a file never has a column of maturities."""
        lines = ["Date,1 Mo,6 Mo,1 Yr,5 Yr,10 Yr,30 Yr", "12/31/2024,4.40,4.24,4.16,4.38,4.58,4.78"]
        right_or_told(lambda: on_curve(*lines), None, ["par yield", "par rate", "spot", "across"])

    def test_ultimate_rates_listed_by_age_at_selection(self):
        """In the Society's tables 3601 to 3604, the ultimate rate in row x is that of age x + 15."""
        path = third_party_data("real/t3601.xml")
        sixteenth_year = 0.07902  # row 65 of the ultimate rates; the fifteenth select rate is 0.05283

        def rate():
            before, after = life.read_table(path).survival(65, [15, 16])
            return 1 - after / before

        right_or_told(rate, sixteenth_year, ["ultimate", "select"], rel=1e-6)


class TestCellsWithOneMeaning:
    """A cell that can mean only one thing, given the rest of its column and the valuation date, is read.
    That covers words and initials in the manual's languages, and numbers written with their unit."""

    @pytest.mark.parametrize(("man", "woman"), [("H", "F"), ("E", "K")])
    def test_french_and_turkish_initials(self, man, woman):
        lines = [BOOK[0], f"A,60,{man},1000", f"B,62,{woman},2000", f"C,70,{man},500"]
        right(lambda: total(*lines), total(*BOOK))

    def test_two_digit_years_of_birth(self):
        """2055 is after the valuation date, and 1855 is past the oldest age."""
        expected = total("DOB,sex,amount", "1955-02-13,M,1000", "1958-03-21,F,2000")
        right(lambda: total("DOB,sex,amount", "13/02/55,M,1000", "21/03/58,F,2000"), expected)

    def test_tenors_with_units(self):
        expected = on_curve("tenor,rate", "0.5,2%", "1,2.5%", "10,3.5%")
        right(lambda: on_curve("tenor,rate", "6M,2%", "1Y,2.5%", "10Y,3.5%"), expected)


class TestRowsThatAreNotPolicies:
    """A total or subtotal is never valued as a policy, wherever it stands, however it is labelled, and in a
    file or in memory. It is left out or named."""

    def test_subtotal_with_the_average_age(self):
        lines = ["id,age,amount", "A,60,1000", "B,62,2000", "Subtotal,61,3000", "C,70,500"]
        right_or_told(lambda: total(*lines, basis=UNISEX), total(*BOOK, basis=UNISEX), ["total"])

    def test_total_with_a_longer_label(self):
        lines = ["id,age,amount", "A,60,1000", "B,62,2000", "C,70,500", "Total pensioners,64,3500"]
        right_or_told(lambda: total(*lines, basis=UNISEX), total(*BOOK, basis=UNISEX), ["total"])


class TestWorkbooksAsTheyLook:
    """What is valued is what a person sees on opening the workbook, or a message says how it differs:
    formulas never calculated, hidden rows, a hidden sheet of policies. Blank cells cost nothing."""

    def test_formulas_never_calculated(self):
        """XlsxWriter stores 0 as the result of each formula, and asks for a calculation on opening."""
        with xlsxwriter.Workbook("input.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, SHEET[0])
            sheet.write_row(1, 0, ["A", 60, "M", 1000])
            sheet.write_row(2, 0, ["B", 62, "F", "=D2*2"])
            sheet.write_row(3, 0, ["C", 70, "M", "=D2/2"])
        right_or_told(lambda: value("input.xlsx"), total(*BOOK), ["formula", "calculat", "=D2"])

    def test_hidden_rows(self):
        book = workbook(SHEET)
        book.active.row_dimensions[3].hidden = True
        right_or_told(lambda: value(saved(book)), None, ["hidden", "filter"])

    def test_space_in_a_far_cell(self):
        """The sheet then spans 54 million cells."""
        book = workbook(SHEET)
        book.active["AZ1048576"] = " "
        right(lambda: value(saved(book)), total(*BOOK))


class TestFolders:
    """A folder's book is exactly its current data: nothing superseded is counted, and nothing that could be
    data is passed over in silence."""

    def test_superseded_parts(self):
        """A Delta Lake table after an update: the log says that part 0 is gone, but its file stays."""
        part("book/part-0.parquet", *BOOK[:3], "C,70,M,400")
        part("book/part-1.parquet", *BOOK)
        fields = [("id", "string"), ("age", "long"), ("sex", "string"), ("amount", "long")]
        schema = [{"name": name, "type": kind, "nullable": True, "metadata": {}} for name, kind in fields]
        metadata = {
            "id": "00000000-0000-0000-0000-000000000001",
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps({"type": "struct", "fields": schema}),
            "partitionColumns": [],
            "configuration": {},
        }

        def entry(name):
            facts = {"size": Path("book", name).stat().st_size, "modificationTime": 0, "dataChange": True}
            return {"path": name, "partitionValues": {}, **facts}

        protocol = {"minReaderVersion": 1, "minWriterVersion": 2}
        commits = [
            [{"protocol": protocol}, {"metaData": metadata}, {"add": entry("part-0.parquet")}],
            [{"remove": {"path": "part-0.parquet", "dataChange": True}}, {"add": entry("part-1.parquet")}],
        ]
        Path("book/_delta_log").mkdir()
        for number, actions in enumerate(commits):
            text(*map(json.dumps, actions), name=f"book/_delta_log/{number:020}.json")
        right_or_told(lambda: value("book"), total(*BOOK), ["delta"])

    def test_partition_kept_elsewhere(self):
        part("book/scheme=north/part-0.parquet", *BOOK[:3])
        part("elsewhere/part-0.parquet", BOOK[0], BOOK[3])
        Path("book/scheme=south").symlink_to("../elsewhere", target_is_directory=True)
        right_or_told(lambda: value("book"), total(*BOOK), ["south", "link"])

    def test_part_without_an_extension(self):
        """Hive names its files so."""
        part("book/part-0.parquet", *BOOK[:3])
        part("book/000001_0", BOOK[0], BOOK[3])
        right_or_told(lambda: value("book"), total(*BOOK), ["000001_0"])


class TestEveryRunTellsTheSame:
    """A rerun or a cluster gives the warnings of a first run on one machine. A run that stops, for whatever
    reason, does not leave a mixture of old and new values that looks like a finished run."""

    MISSPELT = ("id,age,sex,amount,deferal", "A,60,M,1000,5")

    def test_second_run(self):
        part("book/part-0.parquet", *self.MISSPELT)
        expected = total("age,sex,amount,deferral", "60,M,1000,5")
        right_or_told(lambda: value("book", out="values"), expected, ["deferal"])
        right_or_told(lambda: value("book", out="values"), expected, ["deferal"])

    def test_workers(self):
        pytest.importorskip("distributed")
        part("book/part-0.parquet", *self.MISSPELT)
        life.write_basis(BASIS, "basis.toml")

        def told(*more):
            command = [sys.executable, "-m", "deplife", "value", "book", "--basis", "basis.toml", "--json"]
            return json.loads(subprocess.check_output([*command, *more]))["warnings"]

        assert told("--workers", "1") == told()

    def test_interrupted_run_on_a_new_basis(self):
        part("book/part-0.parquet", *BOOK[:3])
        part("book/part-1.parquet", BOOK[0], BOOK[3])
        new_basis = life.Basis(COUPLE, 0.05)
        old, new = value("book", out="values"), value("book", new_basis)
        finished = set(Path("values").rglob("*"))

        def interrupt(done, _):
            if done:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            value("book", new_basis, out="values", progress=interrupt)
        if set(Path("values").rglob("*")) == finished:  # no file has gone, and no marker has come
            assert pd.read_parquet("values")["value"].sum() in (pytest.approx(old), pytest.approx(new))


class TestTypedColumns:
    """A typed column of pandas, polars, Arrow or Parquet keeps its meaning, and an identifier comes out as
    it went in, whether it was a column or the index."""

    def test_periods_are_dates(self):
        days = ["2015-02-01", "2018-03-01"]
        book = pd.DataFrame({"age": [60, 62], "sex": ["M", "F"], "amount": [1000, 2000]})
        expected = value(book.assign(issue_date=days))
        right(lambda: value(book.assign(issue_date=pd.PeriodIndex(days, freq="D"))), expected)

    def test_decimal_identifiers(self):
        """A database's NUMBER column arrives so."""
        ids = ["12345678901234567891", "12345678901234567892"]
        book = {"id": pa.array(map(Decimal, ids), pa.decimal128(38, 0)), "age": [60, 62], "amount": [1, 2]}
        pq.write_table(pa.table(book), "book.parquet")
        assert life.value_book("book.parquet", UNISEX)["id"].tolist() == ids

    def test_consecutive_identifiers_saved_as_the_index(self):
        """pandas keeps such an index in the file's metadata, and not as a column."""
        ids = pd.RangeIndex(501, 503, name="id")
        pd.DataFrame({"age": [60, 62], "amount": [1000, 2000]}, ids).to_parquet("book.parquet")
        assert life.value_book("book.parquet", UNISEX)["id"].tolist() == ["501", "502"]

    def test_polars_categories_are_written(self):
        pl = pytest.importorskip("polars")
        io.write(pl.read_csv(text(*BOOK)).with_columns(pl.col("sex").cast(pl.Categorical)), "book.parquet")
        right(lambda: value("book.parquet"), total(*BOOK))


class TestHowCouplesWereObserved:
    """A fit allows for, or names, a sign that the data were not observed as assumed: no deaths below some
    age, or lives observed for no time at all."""

    def test_gravestones_from_a_minimum_age(self):
        ages = COUPLE.sample(0, 0, 2000, rng=2)
        ages = ages[(ages >= 65).all(axis=1)].round(2)
        stones = pd.DataFrame(1880 + ages, columns=["death_x", "death_y"]).assign(birth_x=1880, birth_y=1880)

        def dispersion(couples):
            return life.fit(couples).parameters["dispersion_x"]

        naming = ["entry", "minimum age", "youngest", "truncat"]
        right_or_told(lambda: dispersion(stones), dispersion(stones.assign(entry=1945)), naming, rel=0.05)

    def test_one_death_on_the_day_of_entry(self):
        """One couple in 2,000 takes a quarter off theta. A death a day later does not."""

        def theta(time):
            couples = life.read_couples(datasets.path("couples.csv")).to_frame()
            couples.loc[0, ["time_x", "dead_x"]] = time, True
            return life.fit(couples, copula=copulas.Clayton, anchor="issue").parameters["theta"]

        right_or_told(lambda: theta(0), theta(1 / 365), ["entry", "time_x", "time 0"], rel=0.05)


class TestPartsAddUp:
    """Insurances on x's dying first and on y's dying first add up to that on the first death, less any on
    deaths at the same moment. They never exceed it."""

    def test_markov_model_on_tables(self):
        men, women = (life.LifeTable(AGES[:51], qx=np.append(q[:50], 1)) for q in (Q_MEN, Q_WOMEN))
        model = life.MarkovModel(men, women, married=0.1, widowed=1.2)

        def insurance(status):
            return model.insurance(65, 62, interest=0.03, status=status)

        right(lambda: insurance("x_first") + insurance("y_first"), insurance("first"), rel=1e-7)


class TestCleanInputsStayQuiet:
    """An ordinary, clean input gives its value with no warning."""

    EXPECTED = (
        1000 * MEN.annuity(60, interest=0.03)
        + 2000 * WOMEN.annuity(62, interest=0.03)
        + 500 * MEN.annuity(70, interest=0.03)
    )

    def test_columns_that_only_describe(self):
        lines = [
            "Name,id,Scheme,age,sex,amount,Address,ZIP code,Phone,Notes",
            "Member 1,A,Total Foods plan,60,M,1000,1 High St,10001,5550100,",
            "Member 2,B,Total Foods plan,62,F,2000,2 Mill Rd,60601,5550101,moved in 2021",
            "Member 3,C,Works,70,M,500,3 Park Ave,94105,5550102,",
        ]
        assert quiet(lambda: total(*lines)) == pytest.approx(self.EXPECTED)

    def test_example_book(self):
        assert quiet(lambda: value(datasets.path("book.csv"), datasets.path("basis.toml"))) > 0

    def test_ages_that_agree_with_the_dates(self):
        """The age is the age last birthday at issue. One amount happens to be the sum of two others."""
        lines = [
            "id,age,DOB,issue_date,sex,amount",
            "A,65,1949-03-20,2014-12-31,M,1000",
            "B,60,1954-11-02,2014-12-31,F,2000",
            "C,70,1944-06-15,2014-12-31,M,3000",
        ]
        assert len(quiet(lambda: life.value_book(text(*lines), BASIS))) == 3

    def test_high_low_and_long_curves(self):
        high = quiet(lambda: life.read_curve(text("maturity,rate", "1,45%", "5,32%", "10,27%")))
        low = quiet(lambda: life.read_curve(text("maturity,rate", "1,-0.006", "20,0.004", "150,0.031")))
        assert high.rates + low.rates == pytest.approx((0.45, 0.32, 0.27, -0.006, 0.004, 0.031))

    def test_tables_of_each_kind(self):
        expected = life.LifeTable(AGES, qx=Q_MEN).annuity(65, interest=0.03)
        lx = 100_000 * np.append(1, np.cumprod(1 - Q_MEN[:-1]))
        forms = {"qx": Q_MEN, "1000qx": 1000 * Q_MEN, "lx": lx, "male": lx, "mx": Q_MEN / (1 - Q_MEN / 2)}
        for header, column in forms.items():
            path = by_age(f"age,{header}", column, title=["Pensioners' life table 2020", ""])
            assert quiet(lambda path=path: on_table(path)) == pytest.approx(expected)

    def test_scale_that_worsens_at_a_few_ages(self):
        path = by_age("age,rate", np.linspace(0.025, -0.003, AGES.size))
        assert quiet(lambda: on_scale(path)) > on_table(by_age("age,qx", Q_MEN))

    def test_workbook_with_a_cover_and_calculated_formulas(self):
        with xlsxwriter.Workbook("input.xlsx") as book:
            book.add_worksheet("Cover").write(0, 0, "Pensions in payment")
            sheet = book.add_worksheet("Members")
            for number, row in enumerate(SHEET):
                sheet.write_row(number, 0, row)
            sheet.write_formula("D3", "=D2*2", None, 2000)
            sheet.write("A5", "Total")
            sheet.write_formula("D5", "=SUM(D2:D4)", None, 3500)
        assert quiet(lambda: value("input.xlsx")) == pytest.approx(self.EXPECTED)

    def test_folder_as_spark_writes_it(self):
        part("book/scheme=north/part-0.snappy.parquet", *BOOK[:3])
        part("book/scheme=south/part-0.snappy.parquet", BOOK[0], BOOK[3])
        Path("book/_SUCCESS").touch()
        Path("book/scheme=north/.part-0.snappy.parquet.crc").write_bytes(b"crc\0")
        for _ in range(2):
            assert quiet(lambda: value("book", out="values")) == pytest.approx(self.EXPECTED)

    def test_gravestones_of_all_adults(self):
        ages = COUPLE.sample(0, 0, 1000, rng=3)
        ages = ages[(ages >= 20).all(axis=1)].round(2)
        stones = pd.DataFrame(1880 + ages, columns=["death_x", "death_y"]).assign(birth_x=1880, birth_y=1880)
        fitted = quiet(lambda: life.fit(stones.assign(Surname="unknown")))
        assert fitted.parameters["mode_x"] == pytest.approx(85.82, abs=1)

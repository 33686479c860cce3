"""Properties of the number, date and header parsers."""

import calendar
import contextlib
import datetime
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_array_equal

from deplife import InputError
from deplife._files import arrow
from deplife._files.cells import dates as _dates, numbers as _numbers
from deplife._files.reading.table import Column, read_columns
from deplife.io import ReadOptions
from tests.files import forms

STYLES = [
    (".", ""),
    (".", ","),
    (".", "'"),
    (".", " "),
    (",", ""),
    (",", "."),
    (",", "\xa0"),
    (",", "\u202f"),
]
NEGATIVES = ["-{}", "({})", "{}-", "−{}"]
UNITS = ["{}", "€{}", "$ {}", "{} TL", "{}\xa0Ft", "{} €", "EUR {}", "{}%", "%{}"]
amounts = st.builds(
    lambda n, places: Decimal(n).scaleb(-places), st.integers(-(10**13), 10**13), st.integers(0, 6)
)


def spell(amount, decimal, group, unit="{}", negative="-{}"):
    text = unit.format(f"{abs(amount):,f}".translate({ord(","): group, ord("."): decimal}))
    return negative.format(text) if amount < 0 else text


def numbers(cells, **options):
    return read_columns({"x": cells}, [Column("x")], ReadOptions(**options))["x"]


@settings(max_examples=150)
@given(st.lists(amounts, min_size=1, max_size=6), *map(st.sampled_from, (STYLES, UNITS, NEGATIVES)))
def test_numbers_are_read_to_the_last_bit(values, style, unit, negative):
    cells = [spell(value, *style, unit, negative) for value in values]
    expected = [float(value / 100 if "%" in unit else value) for value in values]
    assert_array_equal(numbers(cells, decimal=style[0]), expected)


@settings(max_examples=150)
@given(
    st.lists(st.integers(-2_000_000, 2_000_000), min_size=1, max_size=3),
    st.sampled_from([0, 2, 3]),
    st.sampled_from(STYLES),
)
def test_a_column_is_read_rightly_or_called_ambiguous(tmp_path, wholes, places, style):
    values = [Decimal(whole).scaleb(-places) for whole in wholes]
    path = tmp_path / "x.csv"
    path.write_text("x;y\n" + "".join(f"{spell(value, *style)};a\n" for value in values), encoding="utf-8")
    try:
        assert_array_equal(
            read_columns(path, [Column("x"), Column("y", "label")])["x"], list(map(float, values))
        )
    except InputError as error:
        assert "give --decimal" in str(error)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6))
def test_doubles_survive(values):
    assert_array_equal(numbers([repr(value) for value in values]), values)


@settings(max_examples=200)
@given(st.lists(st.text("0123456789.,-+eE%() €'", max_size=7), min_size=1, max_size=4), st.sampled_from(".,"))
def test_a_cell_does_not_depend_on_its_neighbours(cells, mark):
    def parse(cells):
        return _numbers.parse(arrow.strings(cells), lambda: mark)[0]

    assert_array_equal(parse([*cells, "junk"])[:-1], [parse([cell])[0] for cell in cells])


@pytest.mark.parametrize(
    "cell", ["1,23", "1,2345", "12,34.5", "1.2.3", "--1", "(1", "1 2", "1e", "-", "0,123", "3%%"]
)
def test_malformed_numbers_are_refused(cell):
    with pytest.raises(InputError, match="expected a number"):
        numbers([cell], decimal=".")


@given(st.lists(st.text("ab", max_size=2), min_size=1, max_size=30), st.sampled_from(["", "é" * 7, "x" * 16]))
def test_labels_get_the_same_code_only_if_equal(endings, stem):
    for cells in ([stem + "-" + ending for ending in endings], [*endings, *map(str, range(70))]):
        codes, names = read_columns({"x": cells, "y": 1}, [Column("x", "label", blank=True)]).labels("x")
        assert [names[code] if code >= 0 else "" for code in codes] == cells
        assert len(set(names)) == len(names)


DATE_FORMS = [
    "{0:%Y-%m-%d}",
    "{0:%Y/%m/%d}",
    "{0:%Y%m%d}",
    "{0:%Y. %m. %d.}",
    "{0:%Y-%m-%d} 00:00:00",
    "{0:%Y-%m-%d}T13:45:00Z",
    "{0.day} {1} {0.year}",
    "{0:%d}-{2}-{0.year}",
    "{0:%d}{2}{0.year}",
    "{1} {0.day}th, {0.year}",
    "{0:%d.%m.%Y}",
]
dates = st.dates(datetime.date(1850, 1, 1), datetime.date(2150, 1, 1))


def read_dates(cells, **options):
    return read_columns({"x": cells}, [Column("x", "date")], ReadOptions(**options)).dates("x").tolist()


@settings(max_examples=150)
@given(st.lists(dates, min_size=1, max_size=4), st.sampled_from(DATE_FORMS))
def test_dates_round_trip(days, form):
    cells = [form.format(d, calendar.month_name[d.month], calendar.month_abbr[d.month].upper()) for d in days]
    assert read_dates(cells) == days


@settings(max_examples=100)
@given(st.lists(dates, min_size=1, max_size=3), st.sampled_from([("dmy", "%d/%m/%Y"), ("mdy", "%m/%d/%Y")]))
def test_day_and_month_are_never_swapped(days, style):
    order, form = style
    cells = [day.strftime(form) for day in days]
    assert read_dates(cells, date_order=order) == days
    if any(day.day > 12 for day in days) or all(day.day == day.month for day in days):
        assert read_dates(cells) == days
    else:
        with pytest.raises(InputError, match="--date-order"):
            read_dates(cells)


@given(st.dates(datetime.date(1907, 1, 1), datetime.date(2150, 1, 1)), st.sampled_from([int, float, str]))
def test_serial_numbers(day, kind):
    assert read_dates([kind((day - datetime.date(1899, 12, 30)).days)]) == [day]


def test_known_dates():
    cells = ["45292", "3 Şubat 1950", "1950. március 15.", "1. Mai 1950", "2 août 1950"]
    expected = ["2024-01-01", "1950-02-03", "1950-03-15", "1950-05-01", "1950-08-02"]
    assert read_dates(cells) == list(map(datetime.date.fromisoformat, expected))


@pytest.mark.parametrize(
    "cell", ["1950", 1950, "2023-02-29", "31/31/2024", "1 Jui 2024", "May 2024", "0", "1/2/24"]
)
def test_what_is_not_a_date(cell):
    with pytest.raises(InputError, match="expected a date"):
        read_dates([cell])


@given(st.lists(st.text(max_size=12), min_size=1, max_size=4))
def test_no_text_breaks_the_date_parser(cells):
    parsed = _dates.parse(arrow.strings(cells), lambda: "dmy")
    assert all(
        any(map(str.isdigit, cell)) for cell, day in zip(cells, parsed, strict=True) if not np.isnat(day)
    )


@given(
    st.sampled_from([str.lower, str.upper, str.title]),
    st.sampled_from(["_", " ", "", "-", ".", "\xa0", "\n"]),
    st.permutations([("accident", "year"), ("paid", "loss"), ("doğum", "yılı"), ("other", "thing")]),
)
def test_headers_match_in_any_case_spacing_and_order(tmp_path, case, joint, order):
    path = tmp_path / "x.csv"
    rows = [[joint.join(map(case, words)) for words in order], [len(words[0]) for words in order]]
    path.write_text(forms.delimited(rows), encoding="utf-8")
    columns = [Column("origin", aliases=["AccidentYear"]), Column("paid_loss"), Column("dogum_yili")]
    data = read_columns(path, columns)
    assert [data[column.name][0] for column in columns] == [8, 4, 5]


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*(bytes([c]) for c in b'ab12,,;\t\n\n\r" .\0\xe9\xfe'), b"a,b\n", b"Total"]),
        max_size=25,
    )
)
def test_no_bytes_cause_anything_but_an_input_error(tmp_path, pieces):
    path = tmp_path / "x.csv"
    path.write_bytes(b"".join(pieces))
    with contextlib.suppress(InputError):
        data = read_columns(path, [Column("a"), Column("b", blank=True)])
        assert np.isfinite(data["a"]).all()

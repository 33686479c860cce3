"""The compiled readers of cells, against Python's own float and date."""

import datetime

import pytest
from hypothesis import given, settings, strategies as st

from deplife._files import arrow
from deplife._files.cells import forms, numbers

quick = settings(max_examples=150, derandomize=True, deadline=None)
SWAPPED = str.maketrans(".,", ",.")


def read(cells, form):
    column = forms.read(arrow.strings([*cells, " " * 8]), form)  # room for the loads of eight bytes
    return None if column is None else column.to_pylist()[:-1]


@quick
@given(st.lists(st.floats(-1e9, 1e9) | st.floats(-1e300, 1e300), min_size=1, max_size=20))
def test_numbers_are_correctly_rounded(values):
    cells = [format(x, spec) for x in values if not 0 < abs(x) < 1e-300 for spec in ("", ".17e", "+.6g")]
    cells += [format(x % 1e9, spec) for x in values for spec in (".0f", ",.2f", ".12f")]
    cells += [format(x % 1000, f".{places}f") for x in values for places in range(6)]
    expected = [float(cell.replace(",", "")) for cell in cells]
    assert read(cells, ".") == read([cell.translate(SWAPPED) for cell in cells], ",") == expected


@quick
@given(st.lists(st.text("0123456789..,,-+e /:", min_size=1, max_size=9), max_size=30))
def test_what_is_read_is_a_number_by_the_tolerant_rules(cells):
    for cell in filter(str.strip, cells):
        if (value := read([cell], ".")) is not None:
            assert numbers.is_number(cell)
            assert value == [float(cell.replace(",", ""))]
        if read([cell], "whole") is not None:
            assert not set(cell) & set(".,")


@pytest.mark.parametrize(
    "cell", [".", "-", "1.2.3", "0,123", "1,23", "1234,567", "1e", "1e999", "0x10", "1²"]
)
def test_other_spellings_fail_the_column(cell):
    assert read(["1", cell], ".") is None


@quick
@given(
    st.lists(st.lists(st.sampled_from([*"1,.-(%)€' eP", "234", "TL", "US$", "Kč"]), max_size=5).map("".join))
)
def test_the_outline_of_a_number_agrees_with_its_whole_pattern(cells):
    for cell in cells:
        assert numbers.is_number(cell) == bool(numbers._either_mark().match(cell.strip()))


def test_dates():
    days = [datetime.date(1899, 1, 1) + datetime.timedelta(n) for n in range(0, 75_000, 11)]
    assert read([day.isoformat() for day in days], "ymd") == days
    assert read([f"{day.day}.{day.month}.{day.year}" for day in days], "dmy") == days
    assert read([*(f"{day:%m/%d/%Y}" for day in days), "NA", ""], "mdy") == [*days, None, None]
    for cell in (
        "29/02/1900",
        "31/04/2024",
        "1/13/2024",
        "0/1/2024",
        "1/1/24",
        "1/1-2024",
        "1/1/20245",
        "1/1",
    ):
        assert read([cell], "dmy") is None

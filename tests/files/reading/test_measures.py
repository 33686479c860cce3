import pytest

from tests.files.books import with_column


@pytest.mark.parametrize("unit", ["£bn", "MSEK", "lakhs", "x100", "daily", "4-weekly", "6-monthly"])
def test_a_unit_that_is_not_converted_is_named(unit, scratch):
    reading = with_column(f"Benefit ({unit})", 5, columns={"amount": 2})
    assert (reading["amount"], "is not converted" in reading.said) == ([5], True)
    assert with_column(f"Benefit ({unit})", 5, columns={"amount": 2}, units={"amount": "ones"}).said == ""

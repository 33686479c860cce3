import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from deplife import DeplifeWarning, InputError
from deplife.reserving import Triangle, bornhuetter_ferguson
from tests.reserving.triangles.samples import PAID, TOTALS, YEARS, changed, long, read, triangle, wide

PREMIUM = pd.Series([3000, 3200, 3600, 3900, 4400], index=YEARS)


def by_year():
    return (
        long()
        .assign(year=lambda t: t.origin + t.dev - 1)
        .pivot(index="origin", columns="year")["incremental"]
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: long().pivot_table("incremental", "origin", "dev", aggfunc="sum", margins=True),
        lambda: long().pivot_table(["incremental"], "origin", "dev", aggfunc="sum", margins=True),
        lambda: pd.concat([wide().sum().to_frame("Grand Total").T, wide()]),
        lambda: wide().assign(**{"Total 2024": wide().sum(axis=1)}),
        lambda: pd.concat([wide(), wide().mean().to_frame("Average").T]),
        lambda: wide().T,
        lambda: wide(columns=[12, 24, 36, 48, 60]).T.rename_axis(columns=None),
        lambda: wide().iloc[:, ::-1],
        lambda: wide(columns=[f"{m} months" for m in (12, 24, 36, 48, 60)]).iloc[:, [1, 0, 4, 2, 3]],
        lambda: pd.concat({"motor": wide()}),
        lambda: wide().set_axis(pd.period_range("2020", periods=5, freq="Y")),
        by_year,
        lambda: by_year().T,
        lambda: by_year().fillna(0),
    ],
)
def test_labels_are_followed(make):
    found = Triangle(make(), cumulative=False)
    assert_array_equal(found.values, PAID)
    assert list(map(int, found.origins)) == YEARS


def test_a_lag_with_no_column_keeps_its_place():
    found = Triangle(wide().drop(columns=3), cumulative=False, absent="zero")
    assert found == triangle(changed((slice(3), 2), 0))


def test_headers_in_months_tell_the_development_period():
    frame = pd.DataFrame([[1, 2, 3, 4], [1, 2, nan, nan]], index=[2023, 2024], columns=[6, 12, 18, 24])
    assert Triangle(frame, cumulative=True).development_period == "half-year"


def test_labels_that_are_no_periods():
    with pytest.warns(DeplifeWarning, match="the row 'Prior' is no period"):
        Triangle(wide().rename(index={2020: "Prior"}), cumulative=False)
    with pytest.raises(InputError, match="column 'Ultimate 2024'"):
        Triangle(wide().assign(**{"Ultimate 2024": 1}), cumulative=False)
    with pytest.warns(DeplifeWarning, match="unevenly spaced"):
        Triangle(wide(columns=[12, 24, 36, 48, 54]), cumulative=False)


@pytest.mark.parametrize(
    "premium",
    [
        PREMIUM.rename(str)[::-1],
        PREMIUM.rename("AY{}".format)[::-1],
        PREMIUM.rename(lambda year: pd.Timestamp(year, 12, 31))[::-1],
        PREMIUM.rename(lambda year: pd.Period(str(year), "Y"))[::-1],
        pd.concat([PREMIUM, pd.Series({2019: 1, 2025: 2, "Total": 9})]),
        PREMIUM[::-1].to_dict(),
        PREMIUM.reset_index(drop=True),
    ],
)
def test_premiums_are_matched_by_label(premium):
    assert triangle(premium=premium).premium.tolist() == PREMIUM.tolist()


def test_labels_that_disagree():
    with pytest.warns(
        DeplifeWarning, match="premium is labelled 2019 to 2023, but the origins are 2020 to 2024"
    ):
        triangle(premium=PREMIUM.rename(lambda year: year - 1))
    with pytest.raises(InputError, match="premium is labelled 2021 to 2024"):
        triangle(premium=PREMIUM[1:])
    with pytest.warns(DeplifeWarning, match="loss_ratio is labelled 2024 to 2020"):
        bornhuetter_ferguson(Triangle(PAID, cumulative=False, premium=1), PREMIUM[::-1] / 5000)


def test_origins_that_are_pandas_periods():
    quarters = pd.period_range("2023Q1", periods=5, freq="Q")
    table = long().assign(origin=lambda t: quarters[t.origin - 2020])
    assert read(table) == Triangle(PAID, cumulative=False, origins=quarters)


def test_a_pivot_of_a_listing_has_holes():
    frame = wide(changed((2, 1), nan))
    with pytest.warns(DeplifeWarning, match='origin 2022, development 1.*absent="zero"'):
        assert Triangle(frame, cumulative=False) == Triangle(frame, cumulative=False, absent="gap")
    assert Triangle(frame, cumulative=False, absent="zero") == triangle(changed((2, 1), 0))


@pytest.mark.parametrize(
    ("values", "cumulative", "message"),
    [
        (np.nan_to_num(TOTALS), True, "lower half is all zeros"),
        (np.nan_to_num(changed((1, 3), 0)), False, "lower half is all zeros"),
        (np.nan_to_num(PAID, nan=-999), False, "lower half is all -999"),
        (np.nancumsum(PAID, axis=1), True, "the latest amounts again"),
        (np.vstack([PAID, np.nansum(PAID, axis=0)]), False, "origin 6 is the sum of the others"),
        (np.vstack([np.nansum(TOTALS, axis=0), TOTALS]), True, "origin 1 is the sum of the others"),
        (np.c_[PAID, np.nansum(PAID, axis=1)], False, "if it holds totals"),
        (np.c_[YEARS, PAID], False, "consecutive years"),
        (by_year().to_numpy(), False, "calendar periods"),
        (changed((2, 1), nan), False, "no amount at origin 3, development 1"),
        (PAID[::-1], False, "oldest origin first"),
        (PAID, True, "fall away as increments do"),
        (TOTALS, False, "level off as running totals do"),
    ],
)
def test_arrays_that_are_something_else(values, cumulative, message):
    with pytest.warns(DeplifeWarning, match=message):
        Triangle(values, cumulative=cumulative)


def test_a_square_whose_late_payments_are_truly_nil_is_quiet():
    square = np.outer(np.arange(5, 13), [50, 30, 5, 0, 0, 0, 0, 0])
    assert Triangle(square, cumulative=False).shape == (8, 8)
    assert "<table>" in Triangle(square.cumsum(axis=1), cumulative=True)._repr_html_()

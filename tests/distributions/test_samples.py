"""Samples of losses in a model's files."""

import pytest

from deplife import DeplifeWarning, io
from deplife.distributions._keys import from_keys


def mean(folder, header, **options):
    io.write({"amount": [100, 200, 600], header: [5, 2, 1]}, folder / "c.csv")
    keys = {"distribution": "sample", "file": "c.csv", "column": "amount"}
    return from_keys(keys, "claim", folder, io.ReadOptions(**options)).mean()


@pytest.mark.parametrize("header", ["Number of claims", "Weight", "claim_count", "Anzahl"])
def test_weights_are_queried(tmp_path, header):
    with pytest.warns(DeplifeWarning, match=f"'{header}' looks like their weights"):
        assert mean(tmp_path, header) == pytest.approx(300)
    assert mean(tmp_path, header, ignore=[header]) == pytest.approx(300)


@pytest.mark.parametrize("header", ["Claim number", "alae", "county"])
def test_other_figures_are_quiet(tmp_path, header):
    assert mean(tmp_path, header) == pytest.approx(300)


def test_a_placeholder_is_queried(tmp_path):
    io.write({"amount": [100, 999_999_999, 200]}, tmp_path / "c.csv")
    keys = {"distribution": "sample", "file": "c.csv", "column": "amount"}
    with pytest.warns(DeplifeWarning, match="looks like a placeholder"):
        from_keys(keys, "claim", tmp_path, None)
    confirmed = from_keys(keys, "claim", tmp_path, io.ReadOptions(units={"amount": "ones"}))
    assert confirmed.mean() == pytest.approx(333_333_433)


def test_a_last_row_with_the_largest_is_left_out(tmp_path):
    io.write({"claim": ["C1", "C2", "C3", "Max"], "amount": [100, 600, 200, 600]}, tmp_path / "c.csv")
    keys = {"distribution": "sample", "file": "c.csv", "column": "amount"}
    with pytest.warns(DeplifeWarning, match="left out as a total: row 5"):
        assert from_keys(keys, "claim", tmp_path, None).mean() == pytest.approx(300)

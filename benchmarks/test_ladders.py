import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose

from benchmarks.measure import process_memory
from deplife import reserving

ARGUMENTS = {
    "origin": "accident",
    "date": "payment",
    "amount": "paid",
    "by": "line",
    "period": "quarter",
    "valuation": "2024-12-31",
}


FORMATS = pytest.mark.parametrize("kind", ["csv", "parquet"])


def listing(path, rows):
    """Ten years of payments on four lines."""
    rng = np.random.default_rng(1)
    accidents = np.datetime64("2015-01-01") + rng.integers(0, 3653, rows).astype("timedelta64[D]")
    table = pa.table(
        {
            "claim": np.arange(rows),
            "line": pa.array(["motor", "home", "liability", "marine"]).take(rng.integers(0, 4, rows)),
            "accident": accidents,
            "payment": accidents + rng.exponential(400, rows).astype("timedelta64[D]"),
            "paid": rng.lognormal(7, 1, rows).round(2),
        }
    )
    if path.suffix == ".csv":
        pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    else:
        pyarrow.parquet.write_table(table, path)
    return path


def with_pandas(path):
    columns = ["line", "accident", "payment", "paid"]
    if path.suffix == ".csv":
        table = pyarrow.csv.read_csv(
            path, convert_options=pyarrow.csv.ConvertOptions(include_columns=columns)
        )
    else:
        table = pyarrow.parquet.read_table(path, columns=columns, read_dictionary=["line"])
    frame = table.to_pandas(date_as_object=False, strings_to_categorical=True)
    frame = frame[frame["payment"] <= pd.Timestamp(ARGUMENTS["valuation"])]
    origin, date = (frame[name].dt.to_period("Q").array.asi8 for name in ("accident", "payment"))
    return frame.groupby([frame["line"], origin, date - origin], observed=True)["paid"].sum().unstack()


@FORMATS
def test_transactions(race, tmp_path, kind):
    path = listing(tmp_path / f"payments.{kind}", 2_000_000)
    pa.set_cpu_count(1)

    def check(ours, theirs):
        for name, triangle in ours.items():
            assert_allclose(np.nan_to_num(triangle.values), theirs.loc[name].fillna(0), rtol=1e-9)

    race(
        f"Two million transactions to triangles, {kind}",
        lambda: reserving.read_transactions(path, **ARGUMENTS),
        {"pyarrow and pandas": lambda: with_pandas(path)},
        check=check,
        rounds=2,
    )


@FORMATS
def test_memory_of_ten_million_transactions(figure, tmp_path, kind):
    path = listing(tmp_path / f"payments.{kind}", 10_000_000)
    code = f"from deplife import reserving; reserving.read_transactions({str(path)!r}, **{ARGUMENTS!r})"
    figure(f"Peak memory for ten million transactions, {kind}", process_memory(code), " MB")
    path.unlink()

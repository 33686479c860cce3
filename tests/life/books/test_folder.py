import os
import signal

import pandas as pd
import pyarrow.parquet as pq
import pytest

from deplife import DeplifeWarning, InputError, datasets, io, life
from tests.life.support import AT_BIRTH, SIX_STATES

BASIS = life.Basis(AT_BIRTH, 0.04)
BOOK = pd.read_csv(datasets.path("book.csv"))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "book" / "late").mkdir(parents=True)
    for k in range(10):
        BOOK[50 * k : 50 * (k + 1)].to_parquet(
            tmp_path / "book" / ("late" if k > 7 else "") / f"{k}.parquet", index=False
        )
    return tmp_path / "book"


def value(folder, basis=BASIS, out="values", **arguments):
    return life.value_book(folder, basis, out=folder.parent / out, **arguments)


def test_a_folder_gives_the_values_of_one_file(folder):
    result, whole = value(folder, cash_flows=True), life.value_book(BOOK, BASIS, cash_flows=True)
    pd.testing.assert_frame_equal(
        pd.read_parquet(folder.parent / "values"), whole.to_frame(), check_exact=True
    )
    assert result.totals == pytest.approx(whole.totals, rel=1e-14)
    pd.testing.assert_frame_equal(result.cash_flows, whole.cash_flows, rtol=1e-13)
    assert life.value_book(folder, BASIS).totals == result.totals


def test_a_rerun_skips_what_is_finished_and_unchanged(folder):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        value(folder, progress=interrupt)
    resumed = value(folder)
    assert resumed._folder.skipped == 4
    assert resumed.totals == value(folder, out="fresh").totals

    BOOK[:50].assign(amount=1).to_parquet(folder / "0.parquet", index=False)
    (folder.parent / "values" / "1.parquet").write_bytes(b"damaged")
    (folder / "2.parquet").unlink()
    changed = value(folder)
    assert (changed._folder.skipped, changed.policies) == (7, 450)
    assert pd.read_parquet(folder.parent / "values")["value"].sum() == pytest.approx(changed.totals["value"])
    assert value(folder, life.Basis(AT_BIRTH, 0.03))._folder.skipped == 0
    assert value(folder, life.Basis(AT_BIRTH, 0.03), bounds=True)._folder.skipped == 0


def test_bad_rows_name_their_partition_or_are_set_aside(folder):
    BOOK[:50].assign(age_x=[-1] + [60] * 49).to_parquet(folder / "3.parquet", index=False)
    with pytest.raises(InputError, match=r"3\.parquet, row 1"):
        value(folder)
    with pytest.warns(DeplifeWarning, match="1 of 500 rows set aside"):
        result = value(folder, options=io.ReadOptions(rejects="rejects.csv"))
    assert (result.policies, result.rejected) == (499, 1)
    assert len(pd.read_csv(folder.parent / "values" / "_rejects" / "3.csv")) == 1


@pytest.mark.parametrize("name", ["bad.csv", "bad.parquet"])
def test_without_an_output_folder_bad_rows_are_gathered_in_one_file(folder, name):
    expected = life.solvency(BOOK.drop([150, 451]), BASIS)
    BOOK[150:200].assign(age_x=[-1, *BOOK["age_x"][151:200]]).to_parquet(folder / "3.parquet", index=False)
    late = BOOK[450:].assign(note="late")
    late.assign(amount=late["amount"].mask(late.index == 451)).to_parquet(
        folder / "late/9.parquet", index=False
    )
    options = io.ReadOptions(rejects=folder.parent / name)
    with pytest.warns(DeplifeWarning, match=f"2 of 500 rows set aside in .*{name}"):
        assert life.solvency(folder, BASIS, options=options).stresses == pytest.approx(expected.stresses)
    rows = io.read(options.rejects)[["id", "rejected_file", "rejected_row"]]
    assert rows.to_numpy().tolist() == [
        [BOOK["id"][150], "3.parquet", 1],
        [BOOK["id"][451], "late/9.parquet", 2],
    ]
    assert {path.name for path in folder.parent.iterdir()} == {"book", name}

    for mended in ("3.parquet", "late/9.parquet"):
        (folder / mended).unlink()
    life.value_scenarios(folder, BASIS, {"up": {"interest_shift": 0.01}}, options=options)
    assert (pd.read_csv if name.endswith("csv") else pd.read_parquet)(options.rejects).empty
    with pytest.raises(InputError, match="within the book"):
        life.solvency(folder, BASIS, options=io.ReadOptions(rejects=folder / name))


def test_a_partition_of_bad_rows_is_set_aside_whole(folder):
    skipping = io.ReadOptions(rejects="rejects.csv")
    value(folder)
    BOOK[:50].assign(age_x=-1).to_parquet(folder / "0.parquet", index=False)
    for _ in range(2):
        with pytest.warns(DeplifeWarning, match="50 of 500 rows set aside"):
            result = value(folder, options=skipping)
        assert result.policies == len(pd.read_parquet(folder.parent / "values")) == 450
        assert len(pd.read_csv(folder.parent / "values" / "_rejects" / "0.csv")) == 50
    for path in folder.rglob("*.parquet"):
        BOOK[:2].assign(age_x=-1).to_parquet(path, index=False)
    with pytest.raises(InputError, match="every row .* is bad: 20 of 20 rows set aside"):
        value(folder, options=skipping)


def test_premiums_in_one_partition_give_all_outputs_that_column(tmp_path):
    policy = {"age_x": [50], "sex_x": ["M"], "amount": [1000], "product": ["insurance"]}
    (tmp_path / "book").mkdir()
    pd.DataFrame(policy).to_parquet(tmp_path / "book" / "0.parquet")
    pd.DataFrame(policy | {"Premium": [12]}).to_parquet(tmp_path / "book" / "1.parquet")
    value(tmp_path / "book")
    found = pd.read_parquet(tmp_path / "values")
    assert found["premium"].tolist() == [0, 12]
    assert found["value"][0] == life.value_book(policy, BASIS).totals["value"]


def test_other_peoples_files_are_left_alone(folder):
    (folder.parent / "notes").mkdir()
    (folder.parent / "notes" / "0.parquet").write_text("mine")
    for out, message in (
        ("book", "must not hold"),
        ("notes", "holds other files"),
        ("values.csv", "names a file"),
    ):
        with pytest.raises(InputError, match=message):
            value(folder, out=out)


def test_a_cluster_gives_the_same_files_though_a_worker_is_killed(folder, cluster):
    basis = life.Basis(SIX_STATES, 0.04)
    for k in range(10, 30):
        twice = pd.concat([BOOK] * 2).assign(id=[f"{k}-{row}" for row in range(2 * len(BOOK))])
        twice.to_parquet(folder / f"{k}.parquet", index=False)
    before = set(cluster.run(os.getpid).values())

    def kill_one(done, total):
        if done == 1:
            os.kill(min(before), getattr(signal, "SIGKILL", signal.SIGTERM))

    shared = value(folder, basis, client=cluster, progress=kill_one)
    alone = value(folder, basis, out="alone")
    assert min(before) not in cluster.run(os.getpid).values()
    assert shared.totals == alone.totals
    pd.testing.assert_frame_equal(
        *(pd.read_parquet(folder.parent / out) for out in ("values", "alone")), check_exact=True
    )


def test_columns_in_folder_names_are_read(tmp_path):
    table = BOOK.astype({"frequency": "Int64"})
    table.assign(region="north").to_parquet(
        tmp_path / "book", partition_cols=["region", "frequency", "sex_y"]
    )
    value(tmp_path / "book")
    found = pd.concat(
        pq.ParquetFile(path).read().to_pandas() for path in tmp_path.glob("values/*/*/*/*.parquet")
    )
    whole = life.value_book(table, BASIS).to_frame()
    pd.testing.assert_frame_equal(found.set_index("id").sort_index(), whole.set_index("id").sort_index())


def test_a_bad_cell_in_a_folder_name_is_told_with_its_file(tmp_path):
    BOOK[:1].assign(sex_x="Q").to_parquet(tmp_path / "book", partition_cols=["sex_x"])
    with pytest.raises(InputError, match=r"sex_x=Q.*parquet, row 1: sex_x is 'Q'"):
        value(tmp_path / "book")


def test_a_partition_with_no_rows_is_passed_over(folder):
    value(folder)
    BOOK[:0].to_parquet(folder / "0.parquet", index=False)
    assert value(folder).policies == len(pd.read_parquet(folder.parent / "values")) == 450
    for path in folder.rglob("*.parquet"):
        BOOK[:0].to_parquet(path, index=False)
    with pytest.raises(InputError, match="have no rows"):
        value(folder)

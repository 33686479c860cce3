"""The fuzzer's seeds, and inputs at the edge of what can be computed."""

import pytest

from deplife import InputError, io
from tests.fuzz import parsers, seeds

EDGES = [
    ("text", "id,Weekly pension\nA,1e308\nB,1e308\nC,x\n"),
    ("tables", "age,1,2,Ultimate\n60,0.1,0.2,0.3\n"),
    ("tables", "age,1,2,Ultimate\n60,,,\n"),
    ("tables", ",qx\n0,0.1\n1,0.2\n2,1\n"),
    ("curves", "term,discount factor\n1e-320,0.5\n"),
    ("curves", "term,forward\n1e308,0.9\n0,0.9\n"),
    ("curves", "term,par\n0,0.02\n"),
    ("curves", "Date,1Y,2Y\n2024-12-31,,\n"),
    ("vines", '{"fam": "BB7", "par": {"data": [7, %s]}, "rot": 90}' % ("9" * 310)),
    ("vines", '{"structure": {"order": [2, 1], "array": {"data": [[%s]]}}}' % ("9" * 310)),
    ("tables", "x;rate\n0;1e308\n"),
    ("sheets", seeds.SHEETS[0].replace('"A1"', '"A9999999"')),
    ("text", 'sep="\nid"age\nA"60\n'),
    ("text", "sep=\rid,age\rA,60\r"),
]


@pytest.mark.parametrize("target", parsers.TARGETS)
def test_the_seeds_are_read(target, tmp_path):
    for seed in parsers.TARGETS[target].seeds:
        assert parsers.check(target, seed.encode(), tmp_path), seed


@pytest.mark.parametrize(("target", "text"), EDGES)
def test_a_result_or_an_input_error(target, text, tmp_path):
    parsers.check(target, text if isinstance(text, bytes) else text.encode(), tmp_path)


@pytest.mark.parametrize(("offset", "value"), [(8, 1), (10, 9)], ids=["encrypted", "deflate64"])
def test_an_archive_that_cannot_be_unpacked(offset, value, tmp_path):
    path = parsers.as_workbook(seeds.SHEETS[0].encode(), tmp_path)
    start, *entries = path.read_bytes().split(mark := b"PK\x01\x02")
    at = offset - len(mark)
    path.write_bytes(
        mark.join([start, *(entry[:at] + bytes([value]) + entry[at + 1 :] for entry in entries)])
    )
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        io.read(path)

"""A saved copula remembers the columns that it was fitted to."""

from pathlib import Path

import pytest

from deplife import DeplifeWarning, InputError, capital, copulas, datasets, dfa
from deplife.risk._file import _joined

VINE = copulas.Vine([(0, 1, (), copulas.Clayton(3)), (1, 2, (), copulas.Frank(1))])
RISKS = "".join(f'[risks.{name}]\ndistribution = "normal"\nmean = 0\nstd = 1\n' for name in "abc")
FILE = '[dependence]\nfile = "vine.toml"\n'


def read_aggregate():
    _joined({"file": "vine.toml"}, list("abc"), Path())


def read_capital():
    Path("model.toml").write_text(RISKS + FILE)
    capital.read_model("model.toml")


def read_insurer():
    text = datasets.path("dfa_two_lines.toml").read_text(encoding="utf-8").split("[dependence]")[0]
    for old, new in {".safe": ".a", ".own_damage": ".b", ".liability": ".c"}.items():
        text = text.replace(old, new)
    Path("model.toml").write_text(text + FILE + 'members = ["a", "b", "c"]\n', encoding="utf-8")
    dfa.read_model("model.toml")


@pytest.mark.parametrize("read", [read_aggregate, read_capital, read_insurer])
def test_a_model_that_lists_the_columns_in_another_order_warns(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for quiet in ("abc", "xyz"):
        copulas.write_copula(VINE, "vine.toml", names=list(quiet))
        read()
    copulas.write_copula(VINE, "vine.toml", names=["C", "A", "B"])
    assert copulas.read_copula("vine.toml") == VINE
    with pytest.warns(DeplifeWarning, match="fitted to C, A, B, but its coordinates stand for a, b, c"):
        read()


def test_names_must_be_a_list(tmp_path):
    (tmp_path / "pair.toml").write_text('names = 3\nfamily = "frank"\ntheta = 1\n')
    with pytest.raises(InputError, match="names is 3"):
        copulas.read_copula(tmp_path / "pair.toml")


def test_a_json_file_keeps_the_columns_and_a_pair_its_labels(tmp_path):
    path = tmp_path / "vine.json"
    copulas.write_copula(VINE, path, names=["c", "a", "b"])
    assert copulas.read_for(path, list("cab")) == VINE
    with pytest.warns(DeplifeWarning, match="fitted to c, a, b"):
        copulas.read_for(path, list("abc"))
    copulas.write_copula(copulas.Gaussian(0.5, labels=["b", "a"]), path)
    with pytest.warns(DeplifeWarning, match="fitted to b, a"):
        copulas.read_for(path, list("ab"))


@pytest.mark.parametrize("columns", ["abc", ["a", "b"], [0, 1, 2], 3])
def test_there_is_a_name_for_each_coordinate(columns, tmp_path):
    with pytest.raises(InputError, match="expected a list of 3 names"):
        copulas.write_copula(VINE, tmp_path / "vine.toml", names=columns)

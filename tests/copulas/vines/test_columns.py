"""A saved copula remembers the columns that it was fitted to."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from deplife import DeplifeWarning, InputError, capital, copulas, dfa, distributions as d, risk
from tests.cli.support import run

VINE = copulas.Vine([(0, 1, (), copulas.Clayton(3)), (1, 2, (), copulas.Tawn(2.5, 0.4, 0.9))])
MATRIX = np.array([[1, 0.8, 0], [0.8, 1, 0.1], [0, 0.1, 1]])
STDS = {"a": 1, "b": 2, "c": 5}
RISKS = {name: d.Normal(0, std) for name, std in STDS.items()}
FILE = '[dependence]\nfile = "saved.toml"\n'
INSURER = """years = 1
equity = 20
market = { volume = 1000, share = 0.1 }
assets.cash = { weight = 1, distribution = "constant", value = 0 }
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(copula, names):
    copulas.write_copula(copula, "saved.toml", names=list(names))
    return copulas.read_copula("saved.toml")


@pytest.mark.parametrize(
    "copula",
    [
        VINE,
        VINE.flip(1),
        copulas.StudentT(MATRIX, 4).flip(0),
        copulas.Gumbel(2, dim=3).flip(2),
        copulas.Nested(copulas.Gumbel(1.2), [copulas.Gumbel(3), None]).flip(0),
        copulas.Blocks([copulas.Clayton(3), None]),
    ],
)
def test_any_saved_copula_goes_to_the_risks_of_its_names(copula):
    read = saved(copula, "CAB")
    assert read == copula and hash(read) == hash(copula)
    for own, truth in ((read, copula), (pickle.loads(pickle.dumps(read)).survival(), copula.survival())):
        results = (
            capital.Portfolio(RISKS, own).simulate(5000, rng=1),
            risk.combine(RISKS, own, draws=5000, rng=1),
        )
        for result in results:
            drawn = np.column_stack([result.draws[name].total for name in "cab"])
            assert copulas.sample_tau(drawn) == pytest.approx(truth.tau, abs=0.03)


def test_a_reordered_copula_has_the_same_density_and_is_not_reordered_again():
    pair = copulas.Tawn(2.5, 0.4, 0.9).flip(0)
    for copula, names, places in ((VINE, "cab", [2, 0, 1]), (pair, "ba", [1, 0])):
        risks = {name: RISKS[name] for name in sorted(names)}
        ordered = capital.Portfolio(risks, saved(copula, names)).copula
        u = ordered.sample(20, rng=1)
        assert ordered.logpdf(u) == pytest.approx(copula.logpdf(u[:, places]))
        assert capital.Portfolio(risks, ordered).copula == ordered


def test_every_command_matches_by_name():
    saved(copulas.Gaussian(MATRIX), "cba")
    exact = d.Normal(0, np.sqrt([5, 2, 1] @ MATRIX @ [5, 2, 1])).ppf(0.995)

    def found(command, head, keys, *more):
        tables = [
            keys.format(name, f'distribution = "normal", mean = 33, std = {x}') for name, x in STDS.items()
        ]
        Path("model.toml").write_text(
            "\n".join([head, *tables, FILE + "draws = 1e5\n" * (command == "aggregate")])
        )
        return run(command, "model.toml", "--json", "--strict", *more).json

    line = '[lines.{}]\ncount = {{ distribution = "constant", value = 1 }}\nclaim = {{ truncation = 0, {} }}'
    assert [
        found("capital", "draws = 1e5", "risks.{} = {{ {} }}", "--copula", "independent")["capital"],
        found("aggregate", "levels = [0.995]", line)["combined"]["gross"][0]["value_at_risk"] - 99,
        found("dfa", INSURER, "claims.{} = {{ {} }}")["value_at_risk"] + 1,
    ] == pytest.approx([exact] * 3, rel=0.025)
    assert "0.8 for c and b" in dfa.read_model("model.toml")._copula_name()


def test_other_names_go_by_position_and_warn_if_one_is_misplaced():
    assert capital.Portfolio(RISKS, saved(VINE, "xyz")).copula == VINE
    with pytest.warns(DeplifeWarning, match="fitted to C, A, x, but its coordinates stand for a, b, c"):
        assert capital.Portfolio(RISKS, saved(VINE, "CAx")).copula == VINE
    with pytest.warns(DeplifeWarning, match="fitted to c, b, a"):
        copulas.in_order(saved(copulas.Blocks([copulas.Clayton(3), None]), "cba"), "abc")


def test_the_words_say_how_the_coordinates_were_used():
    blocks = saved(copulas.Blocks([copulas.Clayton(3), None]), "cba")
    assert copulas.in_words(blocks, "CBA").endswith("for C, B, A; from saved.toml, by name")
    assert copulas.in_words(blocks, "abc").endswith(
        "a, b, c; from saved.toml, by position: its own names are c, b, a"
    )
    pair = copulas.Gaussian(0.5, labels=["B", "A"]).flip(0)
    assert copulas.in_words(pair, "ab").endswith("with a reflected")


def test_an_insurer_finds_the_sources_that_a_file_names_in_any_case():
    saved(copulas.Clayton(3).flip(0), "CA")
    claims = [f'claims.{name} = {{ distribution = "normal", mean = 33, std = 1 }}\n' for name in STDS]
    Path("model.toml").write_text(INSURER + "".join(claims) + FILE)
    assert [members for _, members in dfa.read_model("model.toml")._joined] == [("c", "a")]


def test_parameters_are_rounded_for_people_alone_and_a_files_name_never():
    copulas.write_copula(copulas.Gumbel(1.23456789), "q4.20241231.toml")
    line = 'count = { distribution = "poisson", mean = 1 }\nclaim = { distribution = "constant", value = 1 }'
    Path("model.toml").write_text(
        f'[lines.a]\n{line}\n[lines.b]\n{line}\n[dependence]\nfile = "q4.20241231.toml"\ndraws = 1e4'
    )
    text = run("aggregate", "model.toml").out
    assert "theta=1.23457)" in text and "q4.20241231.toml;" in text
    assert "theta=1.23456789" in run("aggregate", "model.toml", "--json").json["run"]["assumptions"]["Copula"]


def test_names_must_be_a_list(tmp_path):
    (tmp_path / "pair.toml").write_text('names = 3\nfamily = "frank"\ntheta = 1\n')
    with pytest.raises(InputError, match="names is 3"):
        copulas.read_copula(tmp_path / "pair.toml")


def test_a_json_file_keeps_the_columns_and_a_pair_its_labels(tmp_path):
    path = tmp_path / "vine.json"
    copulas.write_copula(VINE, path, names=["c", "a", "b"])
    copulas.write_copula(copulas.read_copula(path), "again.toml")
    assert copulas.stood_for(copulas.read_copula("again.toml"), "abc") == list("cab")
    copulas.write_copula(copulas.Gaussian(0.5, labels=["b", "a"]), path)
    assert copulas.stood_for(copulas.read_copula(path), "ab") == list("ba")


@pytest.mark.parametrize("columns", ["abc", ["a", "b"], [0, 1, 2], 3])
def test_there_is_a_name_for_each_coordinate(columns, tmp_path):
    with pytest.raises(InputError, match="expected a list of 3 names"):
        copulas.write_copula(VINE, tmp_path / "vine.toml", names=columns)

import math
from dataclasses import replace

import pandas as pd
import pytest
from matplotlib.figure import Figure

from deplife import DeplifeWarning, InputError, copulas, datasets, dfa, plots, risk
from tests.cli.support import run

TEXT = datasets.path("dfa_assets_and_claims.toml").read_text(encoding="utf-8")
EXTRAS = """
[response]
minimum_capital = 3e8
factor = 0.95

[[rules]]
below = 4.5e8
share = "-2%"
weights = { risky = -0.05, safe = "5%" }

[[reinsurance]]
treaty = "stop_loss"
retention = 2e9
price = 1.5e7
"""


def written(tmp_path, text):
    (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    return tmp_path / "model.toml"


def test_the_command_prints_what_the_library_finds(study, tmp_path):
    found = run(
        *("dfa", "--example", "--paths", "2e4", "--seed", "3", "--json", "--compare", "--ruin-target", "1%"),
        *("--out", tmp_path / "table.csv", "--report", tmp_path / "report.html"),
    ).json
    result = dfa.simulate(study, 20_000, rng=3)
    assert (found["epd"], found["std_errors"]) == (result.epd, result.std_errors)
    assert found["required_equity"]["equity"] > study.equity
    table = pd.read_csv(tmp_path / "table.csv", index_col="copula")
    assert len(table) == len(found["comparison"]) == 12
    assert table.loc["gaussian", "epd"] == pytest.approx(result.epd)
    assert (tmp_path / "report.html").read_text().count("<img") == 3


def test_a_sweep_under_another_copula(study):
    found = run(
        "dfa", "--example", "--paths", "5000", "--copula", "t_3", "--sweep", "tau=0.1:0.5:0.1", "--json"
    ).json
    assert [row["tau"] for row in found["sweep"]] == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert found["sweep"][1]["epd"] == dfa.compare(study, ["t_3"], paths=5000, rng=1)["epd"].item()


def test_every_copula_named_is_swept_and_gets_its_equity(study, tmp_path):
    words = ["dfa", "--example", "--paths", "1e4", "--sweep", "tau=0.2,0.4", "--json"]
    both = ["--copula", "clayton", "--copula", "t_3", "--ruin-target", "1%", "--report", tmp_path / "r.html"]
    found, alone = run(*words, *both).json, run(*words, "--copula", "t_3", "--ruin-target", "1%").json
    assert found["sweep"][2:] == [row | {"copula": "t_3"} for row in alone["sweep"]]
    assert found["comparison"][1]["required_equity"] == alone["required_equity"]["equity"]
    assert "own copula only" in run(*words, "--compare").err


def test_the_summary_says_when_no_path_is_ruined(tmp_path):
    outcome = run("dfa", written(tmp_path, TEXT.replace("400_000_000", "4e10")), "--paths", "1000")
    assert outcome.out.count("no ruined path") == 2


def test_management_and_covers_are_read(study, tmp_path):
    assert dfa.read_model(written(tmp_path, TEXT + EXTRAS)) == replace(
        study,
        response=dfa.Response(3e8, 0.95),
        rules=[dfa.Rule(below=4.5e8, share=-0.02, weights={"risky": -0.05, "safe": 0.05})],
        reinsurance=[dfa.Cover(risk.StopLoss(2e9), price=1.5e7)],
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("weight = 0.8", "weight = 0.7", "assets.risky.weight + assets.safe.weight is 0.9"),
        ("weight = 0.8", "wieght = 0.8", "unknown key assets.safe.wieght; did you mean 'weight'"),
        ("weight = 0.8", "weight = [0.8, 0.8]", "assets.safe.weight has 2 values"),
        (
            "[0.2, 0.6, 0.2]",
            "[0.2, 0.6, 0.3]",
            "market.cycle.transitions[2], the row [0.2, 0.6, 0.3], sums to 1.1",
        ),
        ("start = 1", "start = 3", "market.cycle.start is 3"),
        ('"risky", "safe"', '"risky", "save"', "dependence.groups[1].members has 'save'"),
        ('"risky", "safe"', '"risky", "ordinary"', "already in a group"),
        ("between = -0.1", "between = -0.9", "dependence.between = -0.9"),
        ('"gaussian"\nbetween = -0.1', '"gumbel"\nbetween = -0.3', "dependence.groups[1].tau is 0.2"),
        ("tau = 0.2 },\n]", "tau = 1.2 },\n]", "dependence.groups[2].tau is 1.2"),
        ('"gaussian"', '"t"', "dependence.df is missing"),
        ("std = 0.43", "std = -0.43", "assets.risky.std is -0.43"),
        ("std = 178_687_450", "std = -1", "claims.ordinary.std is -1"),
        ("mean = 0.22", "mean = 22", "assets.risky.mean is 22; that would be 2200%"),
        ("shape = 4.5", "shape = 1", "claims.catastrophe.shape is 1"),
        ("tax_rate = 0.25", "tax_rate = 25", "tax_rate is 25"),
        ("share = 0.15", "share = 15", "market.share is 15"),
        ("unit = 1\n", "", "costs.unit is missing"),
        ("years = 5", "years = 5000", "years is 5000"),
        ('safe = "5%"', 'safe = "6%"', "rules[1].weights sum to 0.01"),
        ('safe = "5%"', 'cash = "5%"', "rules[1].weights has 'cash'"),
        ("price = 1.5e7", "", "reinsurance[1].price is missing"),
        ('"stop_loss"', '"excess_of_loss"', "expected a quota share or a stop loss"),
    ],
)
def test_a_bad_model_names_its_key(tmp_path, old, new, message):
    outcome = run("dfa", written(tmp_path, (TEXT + EXTRAS).replace(old, new)))
    assert outcome.code == 2
    assert message in outcome.err
    assert "model.toml" in outcome.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("std = 0.43", "std = 43", "standard deviation of 4300%"),
        ("retention = 2e9", "retention = 1.1", "looks like a loss ratio"),
        ("price = 1.5e7", "price = 0.02", "give rate"),
        ("share = 0.15", "share = 0.00015", "not as a loss ratio or in thousands"),
        ("risk_free_rate = 0.03", "risk_free_rate = 0.5", "risk_free_rate"),
    ],
)
def test_figures_in_the_wrong_unit_are_queried(tmp_path, old, new, message):
    with pytest.warns(DeplifeWarning, match=message):
        dfa.read_model(written(tmp_path, (TEXT + EXTRAS).replace(old, new)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--paths many", "'many' is not a whole number"),
        ("--paths 1", "paths is 1"),
        ("--copula t", "t_3"),
        ("--sweep tau", "KEY=VALUES"),
        ("--sweep tau=0:1:0", "FIRST:LAST:STEP"),
        ("--sweep equitty=1,2", "did you mean 'equity'"),
        ("--sweep market=1", "does not name a number"),
        ("--sweep tau=0.2,1.5", "with tau = 1.5"),
        ("--ruin-target 5", "500%"),
    ],
)
def test_bad_options_are_named(arguments, message):
    outcome = run("dfa", "--example", *arguments.split())
    assert outcome.code == 2
    assert message in outcome.err


def test_a_copula_object_must_fit_the_sources(study):
    with pytest.raises(InputError, match="expected 4, for risky, safe, ordinary, catastrophe"):
        replace(study, dependence=copulas.Frank(2))


def test_plots_draw_the_figures(study):
    result = dfa.simulate(study, 2000, rng=1)
    fan = plots.equity_fan(result, ax=Figure().add_subplot())
    assert fan.lines[0].get_ydata().tolist() == result.equity_quantiles()[0.5].tolist()
    table = dfa.compare(study, {"none": None, "joe": copulas.Joe(2, dim=4)}, paths=2000, rng=1)
    bars = plots.copula_comparison(table, measure="gain_std", ax=Figure().add_subplot())
    assert [bar.get_width() for bar in bars.patches] == table["gain_std"].tolist()
    table = dfa.sweep(study, "equity", [4e8, 2e8], paths=2000, rng=1)
    line = plots.parameter_sweep(table, ax=Figure().add_subplot()).lines[0]
    assert line.get_ydata().tolist() == table["ruin_probability"].tolist()[::-1]


SMALL = """
years = 1
equity = 30
market = { volume = 1000, share = 0.1 }
assets.cash = { weight = 1, distribution = "normal", mean = 0.05, std = 0.02 }
claims.all = { distribution = "lognormal", mean = 80, std = 30 }
"""


def test_an_absurd_mean_return_is_queried(tmp_path):
    with pytest.warns(DeplifeWarning, match=r"assets\.cash has a mean return of 50%"):
        dfa.read_model(written(tmp_path, SMALL.replace("0.05", "0.5")))
    confirmed = dfa.read_model(written(tmp_path, SMALL.replace("0.05", '"50%"')))
    assert confirmed.assets["cash"].distribution.mean() == 0.5


def test_reading_options_need_a_table(tmp_path):
    text = SMALL + '[read]\ndecimal = "comma"\n'
    with pytest.warns(DeplifeWarning, match=r"\[read\] is not used"):
        dfa.read_model(written(tmp_path, text))
    (tmp_path / "c.csv").write_text("year;loss\n1;70,5\n2;89,5\n")
    text = text.replace('"lognormal", mean = 80, std = 30', '"sample", file = "c.csv", column = "loss"')
    assert dfa.read_model(written(tmp_path, text)).claims["all"].distribution.mean() == 80


THREE = """
years = 1
equity = 800
market = { volume = 1000, share = 0.1 }
assets.cash = { weight = 1, distribution = "constant", value = 0 }
claims.a = { distribution = "normal", mean = 30, std = 10 }
claims.b = { distribution = "normal", mean = 30, std = 20 }
claims.c = { distribution = "normal", mean = 40, std = 50 }
"""


def model_of(tmp_path, text):
    (tmp_path / "matrix.csv").write_text(",c,b,a\nc,1,,\nb,80%,1,\na,0,0.1,1\n")
    (tmp_path / "three.toml").write_text(THREE + text)
    return tmp_path / "three.toml"


@pytest.mark.parametrize(
    "keys",
    [
        'correlation = "matrix.csv"',
        'members = ["c", "b", "a"], correlation = [[1, 0.8, 0], [0.8, 1, 0.1], [0, 0.1, 1]]',
        'groups = [{ members = ["b", "a", "c"], correlation = "matrix.csv" }]',
    ],
)
def test_a_correlation_matrix_joins_sources_and_a_comparison_keeps_it(tmp_path, keys):
    path = model_of(tmp_path, f'dependence = {{ family = "gaussian", {keys} }}')
    words = "dfa", path, "--copula", "gaussian", "--copula", "gumbel", "--paths", "4e4", "--strict"
    found = run(*words, "--json").json
    assert found["gain_std"] == pytest.approx((100 + 400 + 2500 + 1600 + 40) ** 0.5, rel=0.015)
    assert found["comparison"][0]["gain_std"] == pytest.approx(found["gain_std"])
    text = " ".join(run(*words).out.split())
    assert "of 1 year " in text and " 800.00 " in text and "take their mean" in text
    assert "Kendall's tau" not in text


def test_reserves_are_scaled(tmp_path):
    path = model_of(tmp_path, 'reserves.old = { payments = [60, 30], errors = [10], scale_by = "50%" }')
    assert dfa.read_model(path).reserves["old"] == dfa.Reserves([30, 15], [5])


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("count.mean", 20, 15),
        ("count.std", 6, 9),
        ("claim.mu", 0.5, 0.7),
        ("claim.truncation", 1.5, 2),
        ("claim.limit", 30, 10),
        ("claim.deductible", 2.5, 4),
    ],
)
def test_a_sweep_by_a_files_key_is_that_file_changed(tmp_path, key, old, new):
    text = """[claims.fire]
    count = { distribution = "negative_binomial", mean = 20, std = 6 }
    claim = {distribution = "lognormal", mu = 0.5, sigma = 1, truncation = 1.5, deductible = 2.5, limit = 30}
    """
    name = key.partition(".")[2]
    swept = dfa.sweep(
        dfa.read_model(model_of(tmp_path, text)), f"claims.fire.{key}", [new], paths=2000, rng=1
    )
    edited = dfa.read_model(model_of(tmp_path, text.replace(f"{name} = {old}", f"{name} = {new}")))
    assert swept["expected_gain"].item() == pytest.approx(
        dfa.simulate(edited, paths=2000, rng=1).expected_gain
    )


def test_sources_take_and_sweep_the_keys_of_any_distribution(tmp_path):
    (tmp_path / "model.toml").write_text("""years = 1
    equity = 20
    market = { volume = 1000, share = 0.1 }
    claims.a = { distribution = "exponential", mean = 10, truncation = 8, deductible = 5, limit = 20 }
    claims.b = { distribution = "normal", mean = 30, std = 1, limit = 40 }
    [assets.cash]
    weight = 1
    distribution = "mixture"
    weights = [1]
    components = [{ distribution = "constant", value = 0 }]
    """)
    model = dfa.read_model(tmp_path / "model.toml")
    assert model.claims["a"].distribution.mean() == pytest.approx(3 + 10 * (1 - math.exp(-1.7)))
    for key, values, saved in (("claims.a.limit", [1, 2], 1), ("claims.b.limit", [10, 12], 2)):
        gains = dfa.sweep(model, key, values, paths=10_000, rng=1)["expected_gain"].tolist()
        assert gains[0] - gains[1] == pytest.approx(saved)

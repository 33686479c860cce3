import math
import re

import pandas as pd
import pytest

from deplife import DeplifeWarning, capital, copulas, datasets, dfa, distributions as d, life, reserving, risk
from tests.cli.support import run

RISKS = """
draws = 20_000
risks.motor = { distribution = "normal", mean = 50, std = 100 }
risks.home = { distribution = "normal", mean = 0, std = 200 }
risks.life = { distribution = "normal", mean = 0, std = 300 }
"""
FLAT = RISKS + 'dependence = { family = "gaussian", correlation = "matrix.csv" }\n'
TREE = (
    RISKS
    + """
groups.nonlife = { members = ["motor", "home"], family = "t", df = 4, tau = 0.3 }
dependence = { family = "gaussian", correlation = "25%" }
"""
)
MATRIX = ",life,motor,home\nlife,1,0.25,0\nmotor,0.25,1,0.5\nhome,0,0.5,1\n"
LISTING = f"""
transactions = '{datasets.path("payments.csv")}'
origin = "accident_date"
date = "payment_date"
amount = "paid"
by = "line"
line = "motor"
valuation = 2024-12-31
"""
INSURER = "years = 1\nequity = 0\nmarket = { volume = 1, share = 0 }\nassets = {}\n"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "matrix.csv").write_text(MATRIX)


def written(text, name="model.toml"):
    with open(name, "w", encoding="utf-8") as file:  # noqa: PTH123
        file.write(text)
    return name


def test_the_example_joins_every_part(tmp_path):
    found = run("capital", "--example", "--json", "--report", "r.html", "--out", "figures.csv").json
    nodes = found["nodes"]
    leaves = ["nonlife/fire", "nonlife/reserves/liability", "nonlife/reserves/own_damage", "life"]
    value = life.value_book(datasets.path("book.csv"), datasets.path("basis.toml"))["value"].sum()
    assert nodes["life"]["mean"] == pytest.approx(value, rel=0.002)
    assert sum(nodes[name]["capital_allocation"] for name in leaves) == pytest.approx(found["capital"])
    assert min(nodes[name]["capital"] for name in leaves) > 0
    assert found["capital"] < found["undiversified_capital"]
    widest = found["var_bounds_between_all_risks"]
    assert all(widest["lower"] < row["value_at_risk"] < widest["upper"] for row in found["comparison"])
    assert found["warnings"] == []
    assert (tmp_path / "r.html").read_text().count("<img") == 4
    assert pd.read_csv("figures.csv")["capital"].iloc[-1] == pytest.approx(found["capital"])


def test_the_command_prints_what_the_library_finds():
    normals = {"motor": d.Normal(50, 100), "home": d.Normal(0, 200)}
    nonlife = capital.Portfolio(normals, copulas.StudentT.from_tau(0.3, 4))
    firm = capital.Portfolio({"nonlife": nonlife, "life": d.Normal(0, 300)}, copulas.Gaussian(0.25))
    result = firm.simulate(30_000, rng=5)
    words = ["capital", written(TREE), "--seed", "5", "--level", "99%", "--draws", "3e4", "--copula", "joe"]
    found = run(*words, "--json").json
    assert (found["capital"], found["allocation"]) == (result.capital(0.99), result.allocation(0.99))
    assert found["std_errors"] == result.std_errors_at(0.99)
    assert found["nodes"]["nonlife"]["var_bounds"] == nonlife.var_bounds(0.99)._asdict()
    assert [row["copula"] for row in found["comparison"]] == ["as given", "joe"]
    assert f"{result.capital(0.99):,.2f}" in run(*words).out


@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        "Risk;Motor;Home;Life\nMotor;1;;\nHome;0,5;1;\nLife;0,25;0;1\n",
        "Correlations\n\n,motor,home,life\nhome,50%,100%,0%\nmotor,100%,50%,25%\nlife,25%,0%,100%\n",
        "\tmotor\thome\tlife\nmotor\t\t0.5\t0.25\nhome\t\t\t0\nlife\t\t\t1\n",
    ],
    ids=["shuffled", "lower half", "percentages", "upper half"],
)
def test_a_matrix_file_is_read_by_its_labels(text):
    written(text, "matrix.csv")
    copula = capital.read_model(written(FLAT)).portfolio.copula
    assert copula.matrix.tolist() == [[1, 0.5, 0.25], [0.5, 1, 0], [0.25, 0, 1]]


def test_a_saved_vine_joins_risks_lines_and_sources(tmp_path):
    edges = [
        (0, 1, (), copulas.Clayton(2)),
        (1, 2, (), copulas.Tawn(2.5, 0.4, 0.9)),
        (0, 2, (1,), copulas.Frank(2)),
    ]
    vine = copulas.Vine(edges)
    copulas.write_copula(vine, "vine.toml")
    saved = 'dependence.file = "vine.toml"\n'
    assert capital.read_model(written(RISKS + saved)).portfolio.copula == vine
    assert len(run("capital", "model.toml", "--json").json["comparison"]) == 8

    count, claim = '{ distribution = "poisson", mean = 2 }', '{ distribution = "uniform", mean = 5, std = 1 }'
    lines = "".join(f"lines.{name} = {{ count = {count}, claim = {claim} }}\n" for name in "abc")
    found = run("aggregate", written(lines + saved + "dependence.draws = 20_000"), "--json").json
    total = risk.Compound(d.Poisson(2), d.Uniform.from_mean_std(5, 1))
    expected = risk.combine([total] * 3, vine, draws=20_000, rng=1).tvar(0.99)
    assert found["combined"]["gross"][0]["tvar"] == pytest.approx(expected)

    insurer = INSURER + RISKS.replace("risks", "claims").replace("draws = 20_000", "").replace(
        " }", ", growth = 0 }"
    )
    for members, order in (
        ("", "motor home life"),
        ("dependence.members = ['life', 'home', 'motor']", "life home motor"),
    ):
        model = dfa.read_model(written(insurer + saved + members))
        risks = {name: model.claims[name].distribution for name in order.split()}
        expected = capital.Portfolio(risks, vine).simulate(200_000, rng=1)
        assert dfa.simulate(model, 200_000, rng=1).gain_std == pytest.approx(expected.std(), rel=0.01)


def test_a_line_is_net_plus_its_reinstatement_premiums():
    text = """
    [risks.fire]
    count = { distribution = "binomial", n = 2, p = 1 }
    claim = { distribution = "constant", value = 16 }
    years = 5000
    [[risks.fire.reinsurance]]
    treaty = "tower"
    layers = [{ retention = 10, limit = 10, reinstatements = [1], premium = 3 }]
    """
    assert capital.read_model(written(text)).portfolio.mean() == pytest.approx(20 + 3)


def test_triangles_and_samples_become_draws():
    triangles = datasets.path("turkish_motor.csv")
    written("a,b,c\n1,5,0\n3,9,0\n", "outside.csv")
    text = f"""
    risks.year = {{ triangles = '{triangles}', view = "one-year", draws = 4000 }}
    risks.all = {{ triangles = '{triangles}', view = "ultimate", line = "liability", scale_by = "1%" }}
    risks.outside = {{ distribution = "sample", file = "outside.csv", column = ["a", "b"] }}
    dependence.family = "independent"
    """
    year, ultimate, outside = capital.read_model(written(text), rng=1).portfolio.risks.values()
    assert (year.names, len(year)) == (("liability", "own_damage"), 4000)
    assert year.mean() == pytest.approx(0, abs=1)
    exact = reserving.predict(reserving.read_triangles(triangles)).margins["liability"].reserve
    assert ultimate.mean() == pytest.approx(exact / 100, abs=4 * ultimate.std() / math.sqrt(len(ultimate)))
    assert outside.losses.tolist() == [[1, 5], [3, 9]]


def test_the_firm_goes_from_raw_files_to_capital(tmp_path):
    datasets.write("firm", ".")
    shipped = capital.read_model(written('risks.x.file = "property.toml"')).portfolio.mean()
    assert run("severity", "large_claims.csv", "--out", "property.toml").code == 0
    assert capital.read_model("model.toml").portfolio.mean() == pytest.approx(shipped, rel=1e-5)
    found = run("capital", "firm.toml", "--copula", "frank", "--json", "--strict").json
    value = life.value_book("members.csv", "scheme.toml")["value"].sum()
    assert found["nodes"]["pensions"]["mean"] == pytest.approx(value, rel=0.002)
    assert 0.5 * shipped < found["nodes"]["nonlife/property"]["mean"] < shipped
    assert sum(found["capital_allocation"].values()) == pytest.approx(found["capital"])
    assert found["std_errors"].keys() <= found.keys() & found["nodes"]["nonlife"].keys()


def test_a_listing_serves_where_triangles_do():
    headers = {"origin": "accident_date", "date": "payment_date", "amount": "paid", "by": "line"}
    paid = reserving.read_transactions(datasets.path("payments.csv"), **headers, valuation="2024-12-31")
    model = capital.read_model(written(f"[risks.old]\nview = 'ultimate'\ndraws = 20_000{LISTING}"), rng=1)
    draws, exact = model.portfolio.risks["old"], reserving.predict({"motor": paid["motor"]})
    assert draws.mean() == pytest.approx(exact.margins["motor"].reserve, abs=4 * draws.std() / 20_000**0.5)
    ladder = reserving.chain_ladder(exact.margins["motor"].triangle).reserve
    assert f"mean of {model.portfolio.mean():,.0f}. The chain ladder gives {ladder:,.0f}" in model.notes[0]
    assert model.notes[1:] == tuple(f"old: {note}" for note in exact.notes)
    written(
        "line,origin,premium\n" + "".join(f"{x},{y},9e5\n" for x in paid for y in range(2019, 2025)), "p.csv"
    )
    text = f"[risks.old]\nview = 'ultimate'\ndraws = 20_000\npremium = 'p.csv'{LISTING}"
    assert capital.read_model(written(text), rng=1).portfolio.risks["old"] != draws
    insurer = dfa.read_model(written(f"{INSURER}claims = {{}}\n[reserves.old]{LISTING}"))
    assert insurer.reserves["old"] == dfa.Reserves.from_ladder(reserving.chain_ladder(paid["motor"]))


def test_a_line_may_lie_in_a_file_of_its_own(tmp_path):
    (tmp_path / "fits").mkdir()
    written("size\n4\n16\n", "fits/sizes.csv")
    line = 'levels = [0.9]\ncount = { distribution = "poisson", mean = 3 }\n'
    written(line + 'claim = { distribution = "sample", file = "sizes.csv", column = "size" }', "fits/a.toml")
    net = 'file = "fits/a.toml"\nreinsurance = [{ treaty = "excess_of_loss", retention = 10 }]\n'
    assert capital.read_model(written("[risks.a]\n" + net)).portfolio.mean() == pytest.approx(21)
    figures = run("aggregate", written(net, "fits.toml"), "--json").json["lines"]["total"]["figures"]
    assert figures["retained"]["mean"] == pytest.approx(21)
    insurer = dfa.read_model(written(INSURER + 'claims.a = { file = "fits/a.toml", growth = 0 }'))
    assert insurer.claims["a"].distribution.mean() == pytest.approx(30)
    for command, text, message in (
        ("capital", '[risks.a]\nfile = "fits/a.toml"\ncount.mean = 1', "risks.a.count is given here and in"),
        ("capital", 'risks.a.file = "fits.toml"', "fits.toml names a file in its turn"),
        ("capital", 'risks.a.file = "fits/sizes.csv"', "deplife severity fits/sizes.csv --out"),
        ("dfa", INSURER + f"claims.a.file = '{datasets.path('aggregate.toml')}'", "has reinsurance, but"),
    ):
        assert message in run(command, written(text)).err


def test_a_small_samples_own_error_is_noted():
    normal = d.Normal(0, 1000).ppf([(k + 0.5) / 4000 for k in range(4000)])
    text = f'draws = 200_000\nrisks.outside = {{ distribution = "sample", values = {normal.tolist()} }}'
    (note,) = run("capital", written(text), "--json").json["notes"]
    error = math.sqrt(0.995 * 0.005 / 4000) / d.Normal(0, 1000).pdf(2575.83)
    assert note.startswith("outside: its own 4,000 draws")
    assert float(note.split("about ")[1].split(",")[0]) == pytest.approx(error, rel=0.1)


def test_a_sample_of_profits_is_queried_and_can_be_turned():
    written("Net profit\n5\n-9\n1\n", "outside.csv")
    text = '[risks.market]\ndistribution = "sample"\nfile = "outside.csv"\ncolumn = "Net profit"\n'
    with pytest.warns(DeplifeWarning, match="a risk is a loss"):
        capital.read_model(written(text))
    assert capital.read_model(written(text + "scale_by = -1")).portfolio.mean() == 1


@pytest.mark.parametrize(
    ("text", "matrix", "message"),
    [
        (FLAT, MATRIX.replace("0.5", "0.99").replace("0.25", "-0.9"), "not a positive definite"),
        (FLAT, MATRIX.replace("0.5", "5"), "correlation"),
        (FLAT, MATRIX.replace("1,0.5", "1,0.4"), "symmetric"),
        (FLAT, MATRIX.replace("home", "hom"), "label 'hom', which matches no risk here; did you mean 'home'"),
        (FLAT, MATRIX.replace("0.5", ""), "no figure for motor with home"),
        (FLAT.replace('"matrix.csv"', "[[1, 0.5], [0.5, 1]]"), "", "3 rows of 3, for motor, home, life"),
        (RISKS, "", "dependence.family is missing"),
        (TREE.replace('"home"]', '"hom"]'), "", "groups.nonlife.members has 'hom'"),
        (TREE.replace('"home"]', '"nonlife"]'), "", "groups.nonlife is a member of itself"),
        (TREE.replace('"25%"', '0.2, members = ["nonlife"]'), "", "'life' is left out"),
        (TREE.replace('"25%"', '0.2, members = ["nonlife", "home"]'), "", "already in groups.nonlife"),
        (TREE.replace("tau =", "tua ="), "", "groups.nonlife: unknown key tua"),
        (
            TREE.replace('"normal", mean = 0, std = 300', '"lomax", shape = 1, scale = 1'),
            "",
            "'life' has an inf",
        ),
        (TREE.replace("20_000", "1000"), "", "fewer than 10 of the 1,000 draws"),
        (TREE + "level = 99.5", "", "99.5%"),
        (TREE + "risks.old = { triangles = 'x.csv' }", "", "risks.old.view is missing"),
        (TREE + "[risks.old]\nview = 'ultimate'", "", "risks.old: expected one file: triangles, or"),
        (
            TREE + "[risks.old]\nview = 'ultimate'" + LISTING.replace("transactions", "triangles"),
            "",
            "origin goes with transactions, not with triangles",
        ),
        (
            TREE + "[risks.old]\nview = 'ultimate'" + LISTING.replace('amount = "paid"', ""),
            "",
            "risks.old: amount is missing",
        ),
        (TREE + "risks.a = { book = 'no.csv', basis = 'no.toml' }\nrisks.b.cont = 1", "", "risks.b has cont"),
        (TREE + "risks.old = { mean = 3 }", "", "expected a distribution, a count and a claim"),
    ],
    ids=lambda x: x[-24:],
)
def test_a_bad_model_names_the_cause(text, matrix, message):
    written(matrix, "matrix.csv")
    outcome = run("capital", written(text))
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err


def test_the_headline_adds_up_the_risks_and_not_their_parts(tmp_path):
    pd.DataFrame({"x": range(4000), "y": range(4000, 0, -1), "z": 0}).to_csv("parts.csv", index=False)
    parts = 'risks.parts = { distribution = "sample", file = "parts.csv", column = ["x", "y"] }\n'
    found = run("capital", written(TREE + parts), "--copula", "comonotonic", "--json").json
    own = [found["nodes"][path]["capital"] for path in ("nonlife/motor", "nonlife/home", "life", "parts")]
    assert found["undiversified_capital"] == pytest.approx(sum(own))
    assert sum(own) == pytest.approx(found["comparison"][1]["capital"], rel=0.05)


def test_a_one_year_view_says_what_it_is_measured_from():
    keys = LISTING + 'view = "one-year"\ndraws = 2000\n'
    notes = [
        capital.read_model(written(f"[risks.old]{keys}scale_by = {scale}"), rng=1).notes[0]
        for scale in (1, 10)
    ]
    plain, scaled = ([float(x.replace(",", "")) for x in re.findall(r"\d[\d,]+\d", note)] for note in notes)
    assert scaled == pytest.approx([10 * x for x in plain], abs=10)
    assert abs(plain[0] - plain[1]) == pytest.approx(plain[2], abs=1)


def test_a_report_names_what_a_saved_copula_joins(tmp_path):
    vine = copulas.Vine([(0, 1, (), copulas.Clayton(3)), (1, 2, (), copulas.Frank(1))])
    copulas.write_copula(vine, "vine.toml", names=["life", "home", "motor"])
    model = written(RISKS + 'dependence.file = "vine.toml"')
    outcome = run("capital", model, "--copula", "frank", "--report", "r.html", "--out", "o.csv")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "Clayton(theta=3.0) for (life, home)" in page and "from vine.toml, by name" in page
    assert "Figures written to" in outcome.out and "written to" not in page


def test_only_the_gaussian_and_t_families_take_a_matrix():
    text = RISKS + 'dependence = { family = "gumbel", tau = "matrix.csv" }'
    assert "tau is a matrix, but the family 'gumbel' has one tau" in run("capital", written(text)).err
    written(",life,motor,home\nlife,1,,\nmotor,0.5,1,\nhome,0.5,0.5,1\n", "matrix.csv")
    assert capital.read_model("model.toml").portfolio.copula == copulas.Gumbel(2, dim=3)


def test_a_limit_caps_a_sample_and_leaves_its_gains():
    text = 'risks.x = { distribution = "sample", values = [-4, 2, 50], limit = 8 }'
    assert capital.read_model(written(text)).portfolio.mean() == pytest.approx(2)

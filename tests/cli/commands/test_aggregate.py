import math

import pandas as pd
import pytest
from matplotlib.figure import Figure

from deplife import datasets, distributions as d, plots, risk
from tests.cli.support import run

PLAIN = """
count = { distribution = "poisson", mean = 200 }
claim = { distribution = "lomax", shape = 3, scale = 300 }
"""


def run_on(tmp_path, text, *arguments):
    (tmp_path / "model.toml").write_text(text)
    return run("aggregate", tmp_path / "model.toml", *arguments)


def test_the_example_adds_up(tmp_path):
    outcome = run(
        "aggregate", "--example", "--json", "--out", tmp_path / "o.csv", "--report", tmp_path / "r.html"
    )
    line = outcome.json["lines"]["total"]
    gross, *parts = (side["mean"] for side in line["figures"].values())
    assert gross == pytest.approx(50_000) == pytest.approx(sum(parts), rel=1e-8)
    assert line["premiums"]["gross"]["variance"] == pytest.approx(57_500)
    assert line["premiums"]["gross"]["esscher"] is None
    assert pd.read_csv(tmp_path / "o.csv")["side"].tolist() == ["gross", "ceded 1", "ceded 2", "retained"]
    assert (tmp_path / "r.html").read_text().count("<img") == 2
    assert not outcome.err


def test_ceded_figures_are_printed(tmp_path):
    outcome = run_on(tmp_path, PLAIN + 'reinsurance = [{ treaty = "excess_of_loss", retention = 300 }]')
    (row,) = (line for line in outcome.out.splitlines() if line.strip().startswith("mean"))
    assert row.split() == ["mean", "30,000", "7,500", "22,500"]


def test_lines_are_combined():
    found = run("aggregate", datasets.path("aggregate_lines.toml"), "--json").json
    gross, retained = (found["combined"][side][1] for side in ("gross", "retained"))
    alone = sum(line["figures"]["gross"]["tvar_0.995"] for line in found["lines"].values())
    assert gross["tvar"] + gross["diversification"] == pytest.approx(alone, rel=0.02)
    assert sum(retained["allocation"].values()) == pytest.approx(retained["tvar"])
    assert retained["tvar"] < gross["tvar"]


@pytest.mark.parametrize(
    ("claim", "mean"),
    [
        ('distribution = "Gamma"\nmean = 3\nshape = 2', 3),
        ('distribution = "pareto"\nmean = 3\nshape = 4.5', 3),
        ('distribution = "lognormal"\nmean = 3\nstd = 0', 3),
        ('distribution = "scipy.weibull_min"\nc = 0.5\nscale = 2', 4),
        ('distribution = "sample"\nvalues = [1, 2, 6]', 3),
        ('distribution = "sample"\nfile = "claims.csv"\ncolumn = "paid"', 1200.25),
    ],
)
def test_ways_to_give_a_claim(tmp_path, claim, mean):
    (tmp_path / "claims.csv").write_text("id;Paid\n1;1.400,50\n2;1.000,00\n")
    text = f'count = {{ distribution = "poisson", mean = 2 }}\n[claim]\n{claim}'
    assert run_on(tmp_path, text, "--json").json["lines"]["total"]["figures"]["gross"][
        "mean"
    ] == pytest.approx(2 * mean)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("scale", "scael"), "unknown key claim.scael; did you mean 'scale'"),
        (PLAIN.replace("lomax", "lomacs"), "did you mean 'lomax'"),
        (PLAIN.replace("= 3,", "= -3,"), "claim.shape is -3"),
        (PLAIN.replace(", scale = 300", ""), "lomax takes shape and scale"),
        (PLAIN.replace("poisson", "exponential"), "count is Exponential"),
        (PLAIN + "levels = [99.5]", "99.5%"),
        (PLAIN + "grid = { step = 1, size = 1024 }", "beyond the grid"),
        (
            PLAIN + 'reinsurance = [{ treaty = "quota_share", retained = 80 }]',
            "reinsurance[1]: retained is 80",
        ),
        (PLAIN + "premiums = { proportional_hazards = 0.5 }", "premiums.proportional_hazards is 0.5"),
        (f"[lines.a]{PLAIN}[lines.b]{PLAIN}", "dependence is missing"),
        (f'[lines.a]{PLAIN}[lines.b]{PLAIN}[dependence]\nfamily = "gumbel"\ntau = -0.2', "dependence: tau"),
    ],
)
def test_a_bad_model_names_its_key(tmp_path, text, message):
    outcome = run_on(tmp_path, text)
    assert outcome.code == 2
    assert message in outcome.err


def test_plots_show_all_the_probability():
    layer = risk.ExcessOfLoss(20, 280).ceded(d.Exponential(0.01))
    ax = plots.loss_distribution({"ceded": layer}, ax=Figure().add_subplot())
    heights, edges, _ = ax.patches[0].get_data()
    assert sorted(text.get_text() for text in ax.texts) == ["18.1%", "5.0%"]
    assert heights.sum() * (edges[1] - edges[0]) == pytest.approx(1 - layer.pmf([0, 280]).sum())
    x, y = plots.loss_tail(d.Lomax(2, 1), ax=Figure().add_subplot()).lines[0].get_data()
    assert y == pytest.approx((1 + x) ** -2)


SMALL = (
    'count = { distribution = "poisson", mean = 3 }\nclaim = { distribution = "exponential", mean = 100 }\n'
)
LAYERS = "{ retention = 100, limit = 100 }, { retention = 200, limit = 300 }"


def test_a_tower_is_exact_and_a_list_of_its_layers_warns(tmp_path):
    found = run_on(
        tmp_path, SMALL + f'reinsurance = [{{ treaty = "tower", layers = [{LAYERS}] }}]', "--json"
    ).json
    line = found["lines"]["total"]
    assert line["figures"]["ceded 2"]["mean"] == pytest.approx(300 * (math.exp(-2) - math.exp(-5)))
    assert (line["simulated"], found["warnings"]) == (None, [])
    listed = LAYERS.replace("{", '{ treaty = "excess_of_loss",')
    assert "net of reinsurance[1]" in run_on(tmp_path, SMALL + f"reinsurance = [{listed}]").err


def test_aggregate_terms_are_simulated_where_no_lattice_serves(tmp_path):
    layer = "retention = 100, limit = 200, aggregate_deductible = 50, reinstatements = ['100%'], premium = 20"
    text = SMALL + f'reinsurance = [{{ treaty = "excess_of_loss", {layer} }}]'
    line = run_on(tmp_path, text, "--json", "--report", tmp_path / "r.html").json["lines"]["total"]
    assert line["simulated"] == {"years": 1_000_000, "sides": ["retained", "reinstatement premiums"]}
    assert line["figures"]["ceded"]["mean"] == pytest.approx(65.321, abs=1e-3)
    assert line["figures"]["retained"]["mean"] == pytest.approx(234.679, abs=4 * 0.167)


def test_draws_do_not_hide_a_heavy_tail_from_a_premium(tmp_path):
    layer = '{ treaty = "excess_of_loss", retention = 100, limit = 200, aggregate_limit = 400 }'
    text = PLAIN + f"years = 5000\nreinsurance = [{layer}]\npremiums = {{ exponential = 1e-4 }}"
    line = run_on(tmp_path, text, "--json").json["lines"]["total"]
    prices = line["premiums"]
    assert line["figures"]["retained"]["skewness"] is None
    assert [prices[side]["exponential"] for side in ("gross", "ceded", "retained")] == [
        None,
        pytest.approx(400),
        None,
    ]


def test_expenses_are_part_of_a_line(tmp_path):
    text = SMALL + 'years = 1e5\nalae = { distribution = "constant", value = 10 }'
    gross = run_on(tmp_path, text, "--json").json["lines"]["total"]["figures"]["gross"]
    assert gross["mean"] == pytest.approx(330, abs=4 * gross["std"] / math.sqrt(1e5))


def heavy(shape, more=""):
    return f"""years = 20_000
    count = {{ distribution = "poisson", mean = 20 }}
    claim = {{ distribution = "lomax", shape = {shape}, scale = 10 }}
    {more}
    """


@pytest.mark.parametrize(
    ("shape", "terms", "treaty", "figure"),
    [
        (2.02, 'treaty = "excess_of_loss", retention = 20, limit = 80', risk.ExcessOfLoss(20, 80), "std"),
        (2.02, 'treaty = "excess_of_loss", retention = 20, limit = 1e9', risk.ExcessOfLoss(20, 1e9), "std"),
        (2.02, 'treaty = "stop_loss", retention = 300, limit = 200', risk.StopLoss(300, 200), "std"),
        (1.1, 'treaty = "quota_share", retained = 0.75', risk.QuotaShare(0.75), "mean"),
        (3.05, 'treaty = "quota_share", retained = 0.75', risk.QuotaShare(0.75), "skewness"),
    ],
)
def test_moments_that_the_draws_miss_come_from_the_claims_tail(tmp_path, shape, terms, treaty, figure):
    text = heavy(shape, f"reinsurance = [{{ {terms} }}]\npremiums.standard_deviation = 0.2")
    line = run_on(tmp_path, text, "--json", "--strict").json["lines"]["total"]
    gross = risk.Compound(d.Poisson(20), d.Lomax(shape, 10))
    for side, exact in {
        "gross": gross,
        "ceded": treaty.ceded(gross),
        "retained": treaty.retained(gross),
    }.items():
        assert line["figures"][side][figure] == pytest.approx(getattr(exact, figure)(), rel=0.06)
        if shape > 2:
            price = risk.premiums.standard_deviation(exact, 0.2)
            assert line["premiums"][side]["standard_deviation"] == pytest.approx(price, rel=0.04)
    assert figure in line["from_the_tail"]["gross"]


def test_a_layer_that_no_year_reaches_is_priced_from_the_tail(tmp_path):
    terms = 'treaty = "excess_of_loss", retention = 2000, limit = 5000, reinstatements = [1], premium = 1'
    line = run_on(tmp_path, heavy(3.5, f"reinsurance = [{{ {terms} }}]"), "--json").json["lines"]["total"]
    exact = 20 * 10 / 2.5 * (201**-2.5 - 701**-2.5)
    assert [line["figures"]["ceded"]["mean"], line["pure_premiums"]["ceded"]] == pytest.approx(
        [exact] * 2, 1e-3
    )
    assert line["from_the_tail"]["ceded"] == ["mean", "std", "skewness"]


def test_years_that_many_claims_made_large_are_kept(tmp_path):
    text = """years = 20_000
    count = { distribution = "poisson", mean = 20 }
    claim = { distribution = "lognormal", mu = 0, sigma = 0.7 }
    reinsurance = [{ treaty = "stop_loss", retention = 58 }]
    """
    exact = risk.StopLoss(58).ceded(risk.Compound(d.Poisson(20), d.Lognormal(0, 0.7)))
    for seed in "123":  # about six years pass the retention, and one claim alone gives 4% of the mean
        ceded = run_on(tmp_path, text, "--json", "--seed", seed).json["lines"]["total"]["figures"]["ceded"]
        assert 0.4 < ceded["mean"] / exact.mean() < 2.5 and 0.4 < ceded["std"] / exact.std() < 2.5


def test_the_tail_of_expenses_is_not_ceded_as_if_they_were_claims(tmp_path):
    text = """years = 20_000
    count = { distribution = "poisson", mean = 20 }
    claim = { distribution = "exponential", mean = 10 }
    alae = { distribution = "lomax", shape = 2.1, scale = 5 }
    reinsurance = [{ treaty = "excess_of_loss", retention = 50 }]
    """
    outcome = run_on(tmp_path, text, "--json")
    figures = outcome.json["lines"]["total"]["figures"]
    assert 4 < figures["ceded"]["std"] < 8  # 5.2 without expenses, and about 6 with their share
    assert figures["gross"]["skewness"] is None
    assert "do not resolve the gross standard deviation" in " ".join(outcome.err.split())


def test_a_share_has_a_premium_where_the_gross_has_none(tmp_path):
    text = """years = 100_000
    count = { distribution = "poisson", mean = 2 }
    claim = { distribution = "exponential", mean = 10 }
    reinsurance = [{ treaty = "quota_share", retained = 0.1 }]
    premiums.exponential = 0.15
    """
    prices = run_on(tmp_path, text, "--json", "--strict").json["lines"]["total"]["premiums"]
    assert prices["retained"]["exponential"] == pytest.approx(2 / (1 - 0.15), rel=0.02)


def test_a_light_tail_is_left_as_drawn_and_a_missed_premium_is_withheld(tmp_path):
    assert run_on(tmp_path, heavy(8), "--json", "--strict").json["lines"]["total"]["from_the_tail"] == {}
    more = 'reinsurance = [{ treaty = "quota_share", retained = 0.5 }]\npremiums.proportional_hazards = 2'
    outcome = run_on(tmp_path, heavy(2.1, more), "--json")
    assert outcome.json["lines"]["total"]["premiums"]["retained"]["proportional_hazards"] is None
    assert "no proportional_hazards premium" in outcome.err


@pytest.mark.parametrize(("years", "rel"), [("", 1e-5), ("years = 200_000", 0.01)])
def test_a_reinstated_layer_shows_its_pure_premium(tmp_path, years, rel):
    text = f"""{years}
    count = {{ distribution = "poisson", mean = 0.5 }}
    claim = {{ distribution = "pareto", shape = 1.2, minimum = 100 }}
    [[reinsurance]]
    treaty = "excess_of_loss"
    retention = 100
    limit = 100
    share = 0.5
    reinstatements = [1]
    premium = 10
    """
    found = run_on(tmp_path, text, "--json", "--report", tmp_path / "r.html").json["lines"]["total"]
    assert found["pure_premiums"] == pytest.approx({"ceded": 24.9798 / 2}, rel=rel)  # Sundt (1991)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "pure, at the start" in page and '<td class="number">inf</td>' in page and "<td>inf" not in page

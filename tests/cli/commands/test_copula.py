import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from deplife import InputError, copulas, datasets, plots
from tests.cli.support import run
from tests.copulas.vines.plain import EXAMPLE, as_vine
from tests.support import third_party_data


def test_the_example_is_found_to_be_gumbel(tmp_path):
    out, page = tmp_path / "ranking.csv", tmp_path / "report.html"
    result = run(
        "copula", "--example", "--replicates", "99", "--json", "--out", str(out), "--report", str(page)
    )
    best = result.json["best"]
    assert best["copula"] == pd.read_csv(out).copula[0] == "Gumbel"
    assert abs(best["parameters"]["theta"] - 1.5) < 2 * best["std_errors"]["theta"]
    assert best["test"]["replicates"] == 99
    assert result.json["measures"][0]["tau"] == copulas.sample_tau(pd.read_csv(datasets.path("claims.csv")))
    assert "Tail concentration" in page.read_text()


def test_loss_and_expense_claims():
    path = str(third_party_data("loss_alae_ranks.csv"))
    best = run("copula", path, "--replicates", "0", "--json").json["best"]
    assert (best["parameters"]["theta"], best["loglik"]) == pytest.approx((1.42304, 189.8167), abs=1e-4)


@pytest.fixture
def table(tmp_path):
    frame = pd.DataFrame(copulas.Clayton(2.0, dim=3).sample(200, rng=1), columns=["motor", "fire", "marine"])
    frame.assign(claim_id=range(200), region="north", year=2020).to_csv(tmp_path / "lines.csv")
    return str(tmp_path / "lines.csv")


def test_columns_and_families_can_be_named(table):
    result = run(
        "copula",
        table,
        "--use",
        "Motor",
        "--use",
        "fire",
        "--use",
        "marine",
        "--family",
        "clayton",
        "--replicates",
        "9",
    )
    assert "Best: Clayton" in result.out
    assert "Gumbel" not in result.out


def test_identifiers_and_text_are_not_data(table):
    pd.read_csv(table, index_col=0).drop(columns="year").to_csv(table)
    assert run("copula", table, "--replicates", "0", "--json").json["columns"] == ["motor", "fire", "marine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "'year' is constant"),
        (["--use", "motor"], "from 2 to 200"),
        (["--use", "motor", "--use", "fier"], "fire"),
        (["--statistic", "KS"], "--statistic is 'KS'"),
    ],
)
def test_bad_input(table, arguments, message):
    result = run("copula", table, *arguments)
    assert result.code == 2
    assert message in result.err


def test_plots_show_the_pair_that_is_asked_for():
    copula = copulas.Clayton(3.0, dim=3).flip(2)
    fit = copulas.fit(copula, copula.sample(2000, rng=1))
    points = plots.copula_scatter(fit, pair=(2, 0), ax=Figure().add_subplot()).collections[0].get_offsets()
    assert (points == fit.u[:, [2, 0]]).all()
    data, model = plots.tail_concentration(fit, pair=(2, 0), ax=Figure().add_subplot()).lines
    assert data.get_ydata()[24] == pytest.approx(model.get_ydata()[125], abs=0.03)
    contours = plots.copula_contours(fit, pair=(2, 0), ax=Figure().add_subplot()).collections[-1]
    assert len(contours.levels) == 4
    with pytest.raises(InputError, match="two different axes"):
        plots.copula_scatter(fit, pair=(1, 1), ax=Figure().add_subplot())


def test_a_flag_among_the_columns_is_pointed_out(tmp_path):
    path = tmp_path / "claims.csv"
    path.write_text("a,b,closed\n" + "".join(f"{k},{7 * k % 41},{int(k % 10 == 0)}\n" for k in range(40)))
    outcome = run("copula", path, "--replicates", 0, "--family", "gaussian")
    assert outcome.code == 0
    assert "'closed' is 0 in 90% of the rows" in outcome.err
    assert run("copula", path, "--example").code == 2


def saved(tmp_path, **columns):
    pd.DataFrame(columns).to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


LOSS, ALAE = np.round(1000 / (1 - copulas.Gumbel(1.5).sample(200, rng=1))).T
QUICK = ("--family", "gumbel", "--replicates", 0, "--json")


@pytest.mark.parametrize("header", ["Claim number", "PolicyNo", "claim_ref"])
def test_a_numbering_of_the_claims_is_left_out(header, tmp_path):
    result = run(
        "copula", saved(tmp_path, loss=LOSS, alae=ALAE, **{header: 1001 + 3 * np.arange(200)}), *QUICK
    ).json
    assert (result["columns"], result["warnings"]) == (["loss", "alae"], [])


@pytest.mark.parametrize(
    ("header", "values", "kind"),
    [
        ("Accident year", 1990 + np.arange(200) % 30, "years or periods"),
        ("Claim number", np.arange(200) * 7919 % 10007, "identifiers"),
        ("Schadennummer", np.arange(200) * 7919 % 10007, "identifiers"),
        ("Policy", np.arange(200) * 7919 % 10007, "identifiers"),
        ("zip", 10_000 + np.arange(200) * 7919 % 10007, "identifiers"),
        ("Gross", LOSS + ALAE, "the sum of the others"),
        ("sıra", np.arange(200), "a numbering of the rows"),
        ("Number of claims", np.arange(200) % 40, "counts beside amounts"),
    ],
)
def test_a_column_that_may_be_no_loss_is_pointed_out(header, values, kind, tmp_path):
    path = saved(tmp_path, loss=LOSS, alae=ALAE, **{header: values})
    assert (
        f"{header!r} is joined like the others, but looks like {kind}"
        in run("copula", path, *QUICK).json["warnings"][0]
    )
    assert run("copula", path, "--ignore", header, *QUICK).json["warnings"] == []


def test_a_row_of_totals_is_no_claim(tmp_path):
    path = saved(
        tmp_path,
        claim=[*(f"C{k}" for k in range(200)), "Total"],
        loss=[*LOSS, LOSS.sum()],
        alae=[*ALAE, ALAE.sum()],
    )
    assert run("copula", path, *QUICK).json["rows"] == 200


def test_counts_are_fitted_by_intervals(tmp_path):
    x = np.floor(-np.log1p(-copulas.Clayton(2, 3).sample(1500, rng=1)))
    path = saved(tmp_path, motor=x[:, 0], home=x[:, 1], pet=x[:, 2])
    pair = ("--use", "motor", "--use", "home", "--family", "clayton", "--replicates", 19, "--json")
    assert "--ties intervals" in run("copula", path, *pair).json["warnings"][0]
    result = run("copula", path, *pair, "--ties", "intervals").json
    assert result["warnings"] == []
    assert abs(result["best"]["parameters"]["theta"] - 2) < 2.5 * result["best"]["std_errors"]["theta"]
    assert run("copula", path, "--ties", "intervals", "--json").json["best"]["family"] == "vine"


def test_censored_losses():
    columns = ("--use", "loss", "--use", "alae", "--censored", "loss=censored", "--json")
    best = run("copula", third_party_data("loss_alae.csv"), *columns).json["best"]
    assert (best["parameters"]["theta"], best["loglik"]) == pytest.approx((1.44207, 112.583), rel=4e-6)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_vine_is_fitted_drawn_and_saved(suffix, tmp_path):
    u = EXAMPLE.sample(600, rng=1)
    path, page, file = (
        saved(tmp_path, **dict(zip("abcd", u.T, strict=True))),
        tmp_path / "r.html",
        tmp_path / f"v.{suffix}",
    )
    families = ("--family", "t", "--family", "vine", "--family", "all", "--trees", 2, "--replicates", 0)
    best = run("copula", path, *families, "--save", file, "--report", page, "--json").json["best"]
    vine = copulas.read_copula(file)
    assert best["loglik"] == pytest.approx(vine.logpdf(copulas.pseudo_obs(u)).sum(), abs=0.01)
    assert len(best["model"]["edges"]) == len(vine.edges) == 5
    assert "Tawn" in page.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--trees", "2"], "add --family vine"),
        (["--family", "vine", "--trees", "two"], "a number of trees, or auto"),
        (["--save", "best.csv"], "ends in .toml or .json"),
        (["--censored", "loss"], "expected HEADER=FLAG"),
        (["--censored", "x=y", "--ties", "intervals"], "does not go with"),
    ],
)
def test_bad_options(arguments, message):
    result = run("copula", "--example", *arguments)
    assert (result.code, message in result.err) == (2, True)


def test_a_vines_trees_and_pairs_are_drawn():
    ax = plots.vine_trees(EXAMPLE, names=list("abcd"), ax=Figure().add_subplot())
    assert len(ax.lines) == 6
    assert {"Tree 3", "a", "b, c", "a, c | b", "Clayton, flip 0", "−0.50"} < {
        text.get_text() for text in ax.texts
    }
    with pytest.raises(InputError, match="a tree is 4"):
        plots.vine_trees(EXAMPLE, trees=4)
    outlines = [
        plots.copula_contours(copula, pair=(3, 0), ax=Figure().add_subplot())
        .collections[-1]
        .get_paths()[-1]
        .get_extents()
        for copula in (
            as_vine(np.eye(4) / 2 + 0.5),
            copulas.Blocks([copulas.Gaussian(0.5, dim=4)]),
            copulas.Gaussian(0.5, dim=4),
        )
    ]
    assert np.ptp([outline.extents for outline in outlines], axis=0).max() < 0.06

"""The embedded examples. Their files are in `data/`."""

from typing import NamedTuple


class Example(NamedTuple):
    name: str
    files: tuple[str, ...]
    description: str
    credit: str


EXAMPLES = [
    # Mortality tables.
    Example(
        "hungary",
        ("hungary_2009.csv", "hungary_tau_by_age_gap.csv"),
        "The Hungarian life table of 2009, and Kendall's tau of couples' lifetimes by age gap.",
        "The Hungarian statistical office's table, with three misprints mended, and cemetery records, from "
        "B. Nánássi (2014), Két életre szóló járadékok modellezése kopula függvények segítségével, "
        "thesis, Eötvös Loránd University.",
    ),
    Example(
        "trha",
        ("trha_2011_ages_50_90.csv",),
        "The Turkish TRHA 2011 life table, ages 50 to 90.",
        "E. S. Sarıdaş (2012), Modelling the Dependent Lifetimes, MSc thesis, Hacettepe University. "
        "Age 90 is worked back from its survival ratios.",
    ),
    # Books and couples.
    Example(
        "fit",
        ("couples.csv",),
        "2,000 couples followed for up to 15 years: ages at entry, years observed, and deaths.",
        "Synthetic: Gompertz(85.82, 9.98) men and Gompertz(89.40, 8.12) women, "
        "joined at birth by Frank(3.367).",
    ),
    Example(
        "value",
        ("book.csv", "basis.toml"),
        "A book of 500 annuities and insurances on one or two lives, and a basis to value it on.",
        "The book is synthetic. The basis has the estimates of Frees, Carriere and Valdez (1996).",
    ),
    # Samples for copulas.
    Example(
        "copula",
        ("claims.csv",),
        "600 liability claims, each with its loss and the expense of settling it.",
        "Synthetic: Lomax(2.2, 30000) losses and Lognormal(8.3, 1.2) expenses, joined by Gumbel(1.5).",
    ),
    # Aggregate losses.
    Example(
        "aggregate",
        ("aggregate.toml", "aggregate_lines.toml"),
        "A portfolio's yearly claims under two treaties, and three lines joined by a copula.",
        "Made-up figures.",
    ),
    # Triangles.
    Example(
        "reserve",
        ("turkish_motor.csv",),
        "Triangles of Turkish motor liability and own damage claims, 2012 to 2018, with premiums.",
        "R. Karataş (2021), Dependence Modelling on Loss Triangles, PhD thesis, Hacettepe University.",
    ),
    # Balance sheets.
    Example(
        "dfa",
        ("dfa_assets_and_claims.toml", "dfa_two_lines.toml"),
        "Two five-year models of a Turkish non-life insurer: assets tied to claims, and two motor lines.",
        "B. Z. Karagül (2013), In Nonlife Insurance Dynamic Financial Analysis of Nonlinear Dependencies "
        "with Copulas, MSc thesis, Hacettepe University.",
    ),
]

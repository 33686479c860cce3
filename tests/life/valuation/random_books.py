"""Bases and rows that mix all the features, both for deplife and for the plain version."""

import datetime

import numpy as np

from deplife import copulas, life

LINKS = ("younger", "in_deferment", "widowed")
CURVE = {1: 0.02, 5: 0.03, 20: 0.036}


def frank(u, v):
    x = np.expm1(-3.367 * u) * np.expm1(-3.367 * v) / np.expm1(-3.367)
    return -(np.log(1 + x) if np.iscomplexobj(x) else np.log1p(x)) / 3.367


def clayton(u, v):
    return ((u + 1e-200) ** -1.2 + (v + 1e-200) ** -1.2 - 1) ** (-1 / 1.2)


def tawn(u, v):
    a, b = (-np.log(p + 1e-200) + 1e-100 for p in (u, v))
    return np.exp(-0.6 * a - 0.1 * b - ((0.4 * a) ** 2 + (0.9 * b) ** 2) ** 0.5)


FOUR = {"M": (0.9, 1.4, 1.4, 0), "F": (0.85, 1.2, 1.2, 0)}
MODELS = {
    "frank": {"copula": copulas.Frank(3.367), "survival_copula": frank, "anchor": "birth"},
    "frank at issue, shock": {
        "copula": copulas.Frank(3.367),
        "survival_copula": frank,
        "anchor": "issue",
        "shock": 0.002,
    },
    "clayton, timed exactly": {
        "copula": copulas.Clayton(1.2).survival(),
        "survival_copula": clayton,
        "anchor": "birth",
        "year_fraction": 0.4,
    },
    "clayton today, flat": {
        "copula": copulas.Clayton(1.2).survival(),
        "survival_copula": clayton,
        "anchor": "valuation",
        "interest": {1: 0.04},
    },
    "tawn": {"copula": copulas.Tawn(2, 0.4, 0.9).survival(), "survival_copula": tawn, "anchor": "birth"},
    "four states, survivors' tables": {"markov": FOUR, "survivors": True},
    "six states, shock": {"markov": {"M": (0.9, 1.25, 4, 1), "F": (0.85, 1.1, 3, 0.5)}, "shock": 0.001},
}


def table(mode, first=0, **links):
    qx = np.minimum(3e-4 + np.exp((np.arange(first, 121) - mode) / 9.5) / 9.5, 0.45)
    return {"first": first, "qx": np.append(qx[:-1], 1), "improvement": 0.001 * (mode - 80), **links}


def plain_basis(name):
    model = MODELS[name]
    widowed = {"widowed": "survivors"} if model.get("survivors") else {}
    sets = {}
    for sex, mode in {"M": 85, "F": 89}.items():
        sets |= {
            ("default", sex): table(mode, **widowed),
            ("survivors", sex): table(mode - 2),
            ("smooth", sex): {"gompertz": (mode + 1, 9)},
            ("staff", sex): table(mode + 1, in_deferment="smooth", **widowed),
            ("retired", sex): table(mode + 2, first=60, younger="default"),
        }
    lists = {
        "indices": {"cpi": {1: 0.06, 3: 0.04, 10: 0.02, 30: 0.015}},
        "lapses": {"early": [0.1, 0.07, 0.04]},
    }
    return {"sets": sets, "year": 2026, "interest": CURVE, "shock": 0, **lists, **model}


def basis_of(plain):
    def law(spec):
        if "gompertz" in spec:
            return life.Gompertz(*spec["gompertz"])
        rates = life.LifeTable(spec["first"] + np.arange(len(spec["qx"])), qx=spec["qx"])
        scale = life.ImprovementScale([0], [spec["improvement"]])
        return rates.improved(
            scale, base_year=2010, valuation_year=2026, year_fraction=plain.get("year_fraction")
        )

    specs = {name: spec for (name, _), spec in plain["sets"].items()}
    pairs = {name: tuple(law(plain["sets"][name, sex]) for sex in "MF") for name in specs}
    if "markov" in plain:
        model = life.MarkovModel(*pairs.pop("default"), *zip(*plain["markov"].values(), strict=True))
    else:
        model = life.CopulaModel(*pairs.pop("default"), plain["copula"], plain["anchor"])
    return life.Basis(
        life.CommonShock(model, plain["shock"]) if plain["shock"] else model,
        plain["interest"],
        valuation_date=datetime.date(2026, 5, 27),
        mortality=pairs,
        **{kind: {name: spec[kind] for name, spec in specs.items() if kind in spec} for kind in LINKS},
        indices=plain["indices"],
        lapses=plain["lapses"],
    )


def random_row(rng):
    def maybe(chance, **cells):
        chosen = rng.random() < chance
        row.update(cells if chosen else {})
        return chosen

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    row = {"age_x": rng.uniform(40, 75), "sex_x": one_of("M", "M", "F")}
    maybe(0.7, duration=rng.uniform(0.1, 9))
    couple = maybe(0.85, age_y=row["age_x"] + rng.normal(0, 5), sex_y=one_of("F", "F", "M"))
    for who in "xy"[: 1 + couple]:
        maybe(0.5, **{f"mortality_{who}": one_of("smooth", "staff", "retired")})
        maybe(0.3, **{f"multiplier_{who}": rng.uniform(0.7, 1.8)})
        maybe(0.3, **{f"age_shift_{who}": rng.uniform(-3, 3)})
    if couple and "duration" in row:
        maybe(0.2, **{one_of("x_died", "y_died"): rng.uniform(0, row["duration"])})
    maybe(0.2, count=3)
    maybe(0.1, interest=0.025)
    maybe(0.3, lapses="early")
    maybe(0.3, expense=45, expense_inflation=0.03)
    maybe(0.3, expense_of_benefit=0.01)
    if couple and maybe(0.2, product=one_of("insurance", "endowment"), term=12, amount=5000):
        maybe(0.5, premium=150)
        return row | {"status": one_of("first", "second"), "timing": one_of("at_death", "end_of_year")}

    row |= {"timing": one_of("advance", "advance", "arrears", "arrears", "continuous")}
    row |= {"term": 8} if row["timing"] == "continuous" else {"frequency": one_of(12, 12, 12, 4, 1)}
    maybe(0.2, term=10)
    deferred = maybe(0.5, deferral=row.get("duration", 0) + rng.uniform(0.2, 12))
    if maybe(0.7, current_amount=1000):
        maybe(0.7 * deferred, revaluation=0.025)
        maybe(0.4, index="cpi", **one_of({}, {"cap": 0.025, "floor": 0.017}))
    else:
        row["amount"] = 1000
    maybe(0.6 * ("index" not in row), escalation=one_of(0.03, -0.01))
    maybe(0.4, next_increase=rng.uniform(0.01, 1))
    maybe(0.3 * deferred, premium=400)
    if maybe(0.5, guarantee=one_of(5, 8)) and couple:
        maybe(0.5, guarantee_on="x")
        maybe(0.3, overlap=True)
    if couple:
        row["spouse_share"] = one_of(0.5, 2 / 3, 1)
        maybe(0.3, proportion_married=0.8)
        maybe(0.5 * deferred, deferment_share=0.4)
    return row

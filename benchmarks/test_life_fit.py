"""Fitting couples against the same likelihood in NumPy, trends against pystmomo, and experience studies."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from benchmarks.measure import best_time, process_memory
from deplife import copulas, life
from tests.life.fits.support import CANADA, observe
from tests.support import third_party_data

MODEL = life.CopulaModel(*CANADA, copulas.Frank(3.367))


def numpy_fit(columns, method, **options):
    """Gompertz laws and Frank's copula, with the couples split by outcome beforehand."""
    entry = np.stack([columns["age_x"], columns["age_y"]])
    leave = entry + np.stack([columns["time_x"], columns["time_y"]])
    dead_x, dead_y = columns["dead_x"] == 1, columns["dead_y"] == 1
    groups = [(a, b, leave[:, (dead_x == a) & (dead_y == b)]) for a in (False, True) for b in (False, True)]

    def loss(parameters):
        mode, dispersion, theta = parameters[[0, 2], None], parameters[[1, 3], None], parameters[4]
        whole, at_birth = np.expm1(-theta), np.exp(-mode / dispersion)

        def term(x_died, y_died, ages):
            standard = (ages - mode) / dispersion
            log_alive = at_birth - np.exp(standard)
            alive = np.exp(log_alive)
            a, b = np.expm1(-theta * alive)
            if not (x_died or y_died):
                return np.log(np.log1p(a * b / whole) / -theta).sum()
            density = standard - np.log(dispersion) + log_alive - theta * alive
            if x_died and y_died:
                return np.log(-theta * whole / (whole + a * b) ** 2).sum() + density.sum()
            return (np.log((b if x_died else a) / (whole + a * b)) + density[0 if x_died else 1]).sum()

        return term(False, False, entry) - sum(term(*group) for group in groups)

    return -optimize.minimize(loss, [85.0, 10.0, 90.0, 10.0, 2.0], method=method, options=options).fun


def test_canadian_couples(race):
    table = np.genfromtxt(third_party_data("canadian_couples.csv"), delimiter=",", names=True)
    columns = {name: table[name].copy() for name in table.dtype.names}

    def same_maximum(fit, loglik):
        assert fit.loglik == pytest.approx(loglik, abs=1e-3)

    race(
        "Frank fit to 14,889 couples, with standard errors",
        lambda: life.fit(columns),
        {
            f"NumPy, {name}": lambda name=name: numpy_fit(columns, name)
            for name in ("L-BFGS-B", "BFGS", "Nelder-Mead")
        },
        check=same_maximum,
        rounds=9,
    )


def test_scaling(scaling):
    def prepare(n):
        couples = life.read_couples(observe(MODEL, n, years=5))
        return lambda: life.fit(couples).loglik

    scaling("Frank fit, couples", prepare, 50_000, same=np.testing.assert_array_equal)


def test_a_million_couples(figure, tmp_path):
    import pyarrow as pa
    from pyarrow import csv

    path = tmp_path / "couples.csv"
    csv.write_csv(pa.table(observe(MODEL, 1_000_000, years=5)), path)
    code = f"from deplife.cli import main; assert main(['fit', {str(path)!r}]) == 0"
    figure("Peak memory of `deplife fit` on a million couples", process_memory(code), " MB")


def test_lee_carter(race):
    """deplife starts from the long table, and the peer from matrices, with every cell given full weight."""
    stmomo = pytest.importorskip("pystmomo")
    table = pd.read_csv(third_party_data("mortality/england_wales.csv")).query("55 <= age <= 89")
    deaths, exposure = (table.pivot(index="age", columns="year", values=k) for k in ("deaths", "exposure"))
    ages, years, deaths, exposure = (
        part.to_numpy() for part in (deaths.index, deaths.columns, deaths, exposure)
    )

    def same_indices(trend, fitted):
        np.testing.assert_allclose(trend.parameters["male"]["k"], fitted.kt[0], atol=1e-3)

    race(
        "Lee–Carter fit to 35 ages and 51 years",
        lambda: life.fit_trend(table),
        {"pystmomo": lambda: stmomo.lc().fit(deaths, exposure, ages, years, wxt=np.ones(deaths.shape))},
        check=same_indices,
    )


def test_an_experience_study(figure):
    couples = life.read_couples(observe(MODEL, 100_000, years=5))
    seconds, _ = best_time(
        lambda: life.experience(couples, life.Basis(MODEL, 0.03), by=["sex", "age", "state"])
    )
    figure("Experience of 100,000 couples over 5 years, by sex, age and state", seconds, " s")

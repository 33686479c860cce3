from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks import reserving_baseline
from benchmarks.measure import process_memory
from deplife import copulas, reserving
from deplife.io import ReadOptions
from deplife.reserving import Effect, Triangle
from tests.reserving.support import cas_squares, lognormal_lines, meyers, turkish

CRITICAL_DISTANCE = 0.096  # Kolmogorov and Smirnov's, at 5% for 200 triangles


def peer_triangles(triangles):
    import chainladder
    import pandas as pd

    rows = [
        (name, 1988 + i, 1988 + i + j, triangle.cumulative[i, j])
        for name, triangle in triangles.items()
        for i, j in np.argwhere(~np.isnan(triangle.values))
    ]
    table = pd.DataFrame(rows, columns=["name", "origin", "valuation", "paid"])
    return chainladder.Triangle(
        table, origin="origin", development="valuation", columns="paid", index="name", cumulative=True
    )


@pytest.mark.parametrize("distribution", ["normal", "lognormal", "gamma", "exponential"])
@pytest.mark.parametrize("structure", ["additive", "multiplicative", "log_link"])
def test_effect_fit(race, structure, distribution):
    lines, effect = turkish(), Effect(distribution, structure=structure)

    def check(ours, theirs):
        # The peer stops a little short where the maximum is on a boundary.
        assert -1e-4 < ours - theirs < 0.1

    race(
        f"Turkish triangles, {structure} {distribution} effect",
        lambda: reserving.fit(lines, effect=effect, copula=None).loglik,
        {
            "NumPy and L-BFGS-B": lambda: sum(
                reserving_baseline.fit(t, distribution, structure) for t in lines.values()
            )
        },
        check=check,
        target=10,
    )


def test_bootstrap(race):
    chainladder = pytest.importorskip("chainladder")
    lines = lognormal_lines(copulas.Frank(3), 10, 0.1, seed=1)
    peer = peer_triangles({"a": lines["a"]})

    def ours():
        return (
            reserving.fit(lines, margins="lognormal", copula="frank")
            .simulate(10_000, rng=1)
            .by_line["a"]
            .mean()
        )

    def check(mean, samples):
        # Two models of one reserve. The peer's projection of its samples is left out of its time.
        assert_allclose(
            mean, np.nansum(chainladder.Chainladder().fit(samples).ibnr_.values) / 10_000, rtol=0.03
        )

    race(
        "10,000 bootstrap draws of two 10×10 lines (the peer: one line)",
        ours,
        {
            "chainladder": lambda: chainladder.BootstrapODPSample(
                n_sims=10_000, random_state=1
            ).fit_transform(peer)
        },
        check=check,
        target=1,
    )


def test_mack_on_all_cas_triangles(race):
    chainladder = pytest.importorskip("chainladder")
    triangles = {name: square.upper() for name, square in sorted(cas_squares().items())}
    peer = peer_triangles(triangles)
    # The peer reads a zero as a gap, so the answers are compared where every increment is positive.
    plain = [name for name, triangle in triangles.items() if np.nanmin(triangle.incremental) > 0]

    def theirs():
        developed = chainladder.Development(sigma_interpolation="mack").fit_transform(peer)
        return chainladder.MackChainladder().fit(developed).total_mack_std_err_

    def check(stack, errors):
        assert_allclose(
            stack.to_frame().loc[plain, "std_error"],
            errors.to_numpy().ravel()[np.isin(peer.index["name"], plain)],
            rtol=1e-6,
        )

    race(
        "Mack on 779 CAS triangles",
        lambda: reserving.chain_ladder(triangles),
        {"chainladder": theirs},
        check=check,
        target=10,
    )


def test_memory_of_a_million_draws(figure):
    code = """
from deplife import copulas, reserving
from tests.reserving.support import lognormal_lines
fit = reserving.fit(lognormal_lines(copulas.Frank(3), 10, 0.1, seed=1), margins="lognormal", copula="frank")
simulated = fit.simulate(1_000_000, rng=1, model_uncertainty=True)
assert len(simulated.to_frame(by="origin")) == 11
"""
    figure(
        "A million draws of two 10×10 lines, by origin: the whole process",
        process_memory(code),
        " MB",
        at_most=500,
    )


@pytest.mark.parametrize("margins", ["lognormal", "gamma", "mack"])
def test_bootstrap_scaling(scaling, margins):
    fit = reserving.fit(lognormal_lines(copulas.Frank(3), 10, 0.1, seed=1), margins=margins, copula="frank")
    scaling(
        f"reserve bootstrap, {margins}",
        lambda n: lambda: fit.simulate(n, rng=1).total,
        4000,
        same=assert_array_equal,
    )


@pytest.mark.parametrize(
    ("integration", "size"), [("trapezoid", 20_000), ("hermite", 50_000), ("quasi-random", 5000)]
)
def test_effect_scaling(scaling, integration, size):
    def prepare(n):
        y = np.linspace(0.2, 3, n)
        return lambda: Effect("gamma", integration=integration).logpdf(y, 0, 0.2, 0.4)

    scaling(f"effect likelihood, {integration}, cells", prepare, size, same=assert_array_equal)


@pytest.mark.parametrize(("integration", "points"), [("hermite", 64), ("quasi-random", 1024)])
def test_effect_likelihood(race, integration, points):
    y, sigma, spread = np.linspace(0.4, 1.8, 1_280_000 // points), 0.3, 0.2
    if integration == "hermite":
        scores, weights = np.polynomial.hermite_e.hermegauss(points)
    else:
        scores, weights = stats.norm.ppf((np.arange(points) + 0.5) / points), np.ones(points)

    def theirs():
        effects, values = np.exp(spread * scores - spread**2 / 2), []
        for block in np.array_split(y, 40):
            z = np.subtract.outer(block, effects)
            z *= z
            z *= -0.5 / sigma**2
            values.append(np.exp(z, out=z) @ weights)
        return np.log(np.concatenate(values) / (weights.sum() * sigma * np.sqrt(2 * np.pi)))

    effect = Effect("lognormal", integration=integration, points=points)
    race(
        f"effect likelihood, {integration}, {y.size:,} cells",
        lambda: effect.logpdf(y, 0, sigma, spread),
        {"NumPy": theirs},
        check=lambda ours, peer: assert_allclose(ours, peer, atol=1e-9 if integration == "hermite" else 5e-3),
    )


def distance(percentiles):
    return stats.kstest(percentiles, "uniform").statistic


def test_calibration_of_mack(figure):
    """Meyers' own recipe: cumulatives floored at 1, and a lognormal matched to the total ultimate."""
    squares = [np.maximum(cas_squares()[name].values, 1) for name in meyers().index]
    stack = reserving.chain_ladder([Triangle(square, cumulative=True).upper() for square in squares])
    ultimates = np.array([ladder.ultimate for ladder in stack.values()])
    variances = np.log1p((stack.std_error / ultimates) ** 2)
    outcomes = [square[:, -1].sum() for square in squares]
    found = distance(stats.norm.cdf(np.log(outcomes), np.log(ultimates) - variances / 2, np.sqrt(variances)))
    assert found == pytest.approx(0.231, abs=0.001)
    figure("Calibration on Meyers' 200: Mack, matched to a lognormal", found)


@pytest.mark.parametrize(
    ("title", "model"),
    [
        ("the default", {}),
        ("Mack's margin", {"margins": "mack"}),
        ("lognormal margin", {"margins": "lognormal"}),
        ("gamma margin", {"margins": "gamma"}),
        ("normal calendar effect", {"effect": Effect("normal", by="calendar")}),
    ],
)
def test_calibration(figure, title, model):
    squares = [cas_squares()[name] for name in meyers().index]
    if model and model.get("margins") != "mack":
        squares = [square for square in squares if np.nanmin(square.upper().incremental) > 0]
        title += f", on the {len(squares)} with positive increments"
    tests = [
        reserving.backtest(square, diagonals="lower", draws=4000, rng=k, **model)
        for k, square in enumerate(squares)
    ]
    percentiles = np.array([test.percentile for test in tests])
    figure(
        f"Calibration on Meyers' 200: {title}",
        distance(percentiles),
        at_most=None if model else CRITICAL_DISTANCE,
    )
    if not model:
        figure("  outcomes outside its central 90%", 100 * np.mean(np.abs(percentiles - 0.5) > 0.45), "%")


def test_calibration_on_later_years(figure):
    """The CAS database of 1998 to 2007, which the peer carries and which played no part in the design."""
    folder = Path(pytest.importorskip("chainladder").__file__).parent
    options = ReadOptions(columns={"amount": "CumPaidLoss", "premium": "EarnedPremNet"})
    squares = [
        square
        for square in reserving.read_triangles(
            folder / "utils/data/clrd2025.csv", by="GRCODE", options=options
        ).values()
        if square.shape == (10, 10)
        and not np.isnan(square.values).any()
        and square.premium.min() > 0
        and np.nanmin(square.upper().values[:, 1:]) > 0
    ]
    for margins in ("auto", "mack"):
        tests = [
            reserving.backtest(s, diagonals="lower", draws=1000, rng=k, margins=margins)
            for k, s in enumerate(squares)
        ]
        title = f'Calibration on {len(squares)} triangles of 1998 to 2007: margins="{margins}"'
        figure(title, distance([test.percentile for test in tests]))

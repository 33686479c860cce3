import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks import reserving_baseline, reserving_calibration as calibration
from benchmarks.measure import process_memory
from deplife import copulas, reserving
from deplife.reserving import Effect
from deplife.reserving._margins.effect import DISTRIBUTIONS, STRUCTURES
from tests.reserving import plain_calibrated
from tests.reserving.support import cas_squares, lognormal_lines, meyers, turkish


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


def test_effect_fit(race):
    lines = turkish()
    # With an exponential effect the peer's rule is too rough to reach the maximum.
    effects = [Effect(name, structure=structure) for structure in STRUCTURES for name in DISTRIBUTIONS[:3]]

    def theirs():
        return [
            sum(reserving_baseline.fit(t, e.distribution, e.structure) for t in lines.values())
            for e in effects
        ]

    def check(ours, peer):
        # The peer stops a little short where the maximum is on a boundary.
        assert -1e-4 < np.subtract(ours, peer).min() <= np.subtract(ours, peer).max() < 0.1

    race(
        "Nine effect models on the Turkish triangles",
        lambda: [reserving.fit(lines, effect=effect, copula=None).loglik for effect in effects],
        {"NumPy and L-BFGS-B, exact gradients": theirs},
        check=check,
    )


def same_moments(ours, peer):
    assert_allclose([ours.mean(), ours.std()], [peer.mean(), peer.std()], rtol=0.05)


@pytest.mark.parametrize("lines", [1, 2])
def test_predict(race, lines):
    triangles = list(lognormal_lines(copulas.Frank(3), 10, 0.1, seed=1).values())[:lines]
    copula = copulas.Gaussian(0.5) if lines > 1 else None
    scores = plain_calibrated.gaussian(np.array([[1, 0.5], [0.5, 1]])) if lines > 1 else None

    def theirs():
        fits = [plain_calibrated.fit(t.cumulative, t.premium) for t in triangles]
        return plain_calibrated.predict(fits, scores, rng=1).sum(axis=1)

    race(
        f"predict: fit and 10,000 draws of {['a 10×10 line', 'two 10×10 lines, Gaussian copula'][lines - 1]}",
        lambda: reserving.predict(triangles, copula, rng=1).total,
        {"NumPy": theirs},
        check=same_moments,
    )


def test_bootstrap(race):
    chainladder = pytest.importorskip("chainladder")
    triangle = lognormal_lines(copulas.Frank(3), 10, 0.1, seed=1)["a"]
    peer = peer_triangles({"a": triangle})

    def theirs():
        samples = chainladder.BootstrapODPSample(n_sims=10_000, random_state=1).fit_transform(peer)
        return np.nansum(chainladder.Chainladder().fit(samples).ibnr_.values, axis=(1, 2, 3))

    race(
        "Over-dispersed Poisson bootstrap: 10,000 reserves of a 10×10 line",
        lambda: reserving.bootstrap(triangle, 10_000, rng=1).total,
        {"chainladder": theirs},
        check=same_moments,
    )


def test_memory_of_ten_years_by_month(figure):
    code = """
from deplife import copulas, reserving
from tests.reserving.support import lognormal_lines
yearly = lognormal_lines(copulas.Frank(3), 120, 0.1, seed=1)["a"]
monthly = reserving.Triangle(yearly.values, cumulative=False, premium=yearly.premium, period="month")
assert reserving.predict(monthly, rng=1).one_year.std() > 0
"""
    figure("predict on 120×120 months, 10,000 draws: the whole process", process_memory(code), " MB")


def test_predict_scaling(scaling):
    lines = lognormal_lines(copulas.Frank(3), 10, 0.1, seed=1)
    scaling(
        "predict, two lines, Frank copula",
        lambda n: lambda: reserving.predict(lines, copulas.Frank(3), n, rng=1).total,
        20_000,
        same=assert_array_equal,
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


def test_calibration_of_mack(figure):
    """Meyers' own recipe gives his figure."""
    squares = [cas_squares()[name] for name in meyers().index]
    found = calibration.scores(calibration.mack, squares).distance
    assert found == pytest.approx(0.231, abs=0.005)
    figure("Calibration on Meyers' 200: Mack, matched to a lognormal", found)


@pytest.mark.parametrize(
    ("title", "model"),
    [
        ("predict", {"using": "predict"}),
        ("fit's default", {}),
        ("Mack's margin", {"margins": "mack"}),
        ("lognormal margin", {"margins": "lognormal"}),
        ("gamma margin", {"margins": "gamma"}),
        ("normal calendar effect", {"effect": Effect("normal", by="calendar")}),
    ],
)
def test_calibration(figure, title, model):
    squares = [cas_squares()[name] for name in meyers().index]
    if "effect" in model or model.get("margins") in ("lognormal", "gamma"):
        squares = [square for square in squares if np.nanmin(square.upper().incremental) > 0]
        title += f", on the {len(squares)} with positive increments"
    tests = [
        reserving.backtest(square, diagonals="lower", draws=4000, rng=k, **model)
        for k, square in enumerate(squares)
    ]
    distance = stats.kstest([test.percentile for test in tests], "uniform").statistic
    figure(f"Calibration on Meyers' 200: {title}", distance)

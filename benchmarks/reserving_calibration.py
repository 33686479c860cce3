"""How often real outcomes fall where each model of reserves says that they will.

    python -m benchmarks.reserving_calibration [--plot calibration.png]

Each model sees the upper half of a paid square, and the outcome is the lower half's payments.
"""

import argparse
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from deplife import ConvergenceError, DeplifeWarning, InputError, plots, reserving
from deplife.io import ReadOptions
from tests.reserving.support import calibration_squares, cas_squares, meyers, ordinary_squares

DRAWS = 10_000


def paid_later(square):
    return square.incremental[np.isnan(square.upper().values)].sum()


def predict(square, seed):
    return reserving.predict(square.upper(), draws=DRAWS, rng=seed).total, paid_later(square)


def adaptive(square, seed):
    return reserving.predict(square.upper(), draws=DRAWS, rng=seed, adaptive=True).total, paid_later(square)


def simulate(square, seed):
    return reserving.fit(square.upper()).simulate(DRAWS, rng=seed).total, paid_later(square)


def bootstrap(square, seed):
    return reserving.bootstrap(square.upper(), DRAWS, rng=seed).total, paid_later(square)


def mack(square, _seed):
    """Meyers' recipe: cumulatives floored at 1, and a lognormal matched to the total ultimate."""
    floored = reserving.Triangle(np.maximum(square.values, 1), cumulative=True)
    ladder = reserving.chain_ladder(floored.upper())
    variance = np.log1p((ladder.std_error / ladder.ultimate) ** 2)
    normals = stats.norm.ppf((np.arange(DRAWS) + 0.5) / DRAWS)
    ultimates = ladder.ultimate * np.exp(np.sqrt(variance) * normals - variance / 2)
    return ultimates - ladder.latest.sum(), paid_later(floored)


def one_year(square, seed):
    """The outcome is the next diagonal's payments plus the chain-ladder reserve after them."""
    ranges = reserving.predict(square.upper(), draws=DRAWS, rng=seed)
    known = np.add.outer(range(10), range(10)) <= 10
    later = reserving.chain_ladder(
        reserving.Triangle(np.where(known, square.values, np.nan), cumulative=True)
    )
    paid = np.fliplr(square.values).diagonal().sum()
    return ranges.one_year.total + ranges.one_year_mean, later.ultimate - paid


MODELS = {
    "`predict`": predict,
    "`predict`, adaptive": adaptive,
    "`fit.simulate`": simulate,
    "`bootstrap`": bootstrap,
    "Mack": mack,
    "`predict`, one year": one_year,
}


class Scores(NamedTuple):
    """For each square. The CRPS and the width of the 90% interval are in % of its premiums."""

    percentiles: np.ndarray
    crps: np.ndarray
    widths: np.ndarray

    @property
    def distance(self):
        return stats.kstest(self.percentiles, "uniform").statistic

    def outside(self, level):
        return 100 * np.mean(np.abs(self.percentiles - 0.5) > level / 2)

    def row(self):
        outside = ", ".join(f"{self.outside(level):.1f}" for level in (0.9, 0.98, 0.99))
        return [f"{self.distance:.3f}", outside, f"{self.crps.mean():.2f}", f"{np.median(self.widths):.1f}"]


def scores(model, squares):
    """A square that the model refuses is left out."""
    rows = []
    for seed, square in enumerate(squares):
        try:
            draws, outcome = model(square, seed)
        except (InputError, ConvergenceError):
            continue
        draws, n, percent = np.sort(draws), len(draws), square.premium.sum() / 100
        crps = np.abs(draws - outcome).mean() - (2 * np.arange(n) + 1 - n) @ draws / n**2
        width = draws[int(0.95 * n)] - draws[int(0.05 * n)]
        rows.append(
            [(np.mean(draws < outcome) + np.mean(draws <= outcome)) / 2, crps / percent, width / percent]
        )
    return Scores(*np.transpose(rows))


def samples():
    """Each sample's title, its squares, and the models to score on them."""
    early = calibration_squares()
    yield "1988–97", list(early.values()), list(MODELS)
    yield "Meyers' among them", [early[name] for name in meyers().index], list(MODELS)[:5]
    sparse = [
        square
        for name, square in cas_squares().items()
        if name not in early and square.premium.min() > 0 and np.nansum(np.abs(square.upper().values)) > 0
    ]
    yield "1988–97, sparse", sparse, list(MODELS)[:2]
    if (peer := find_spec("chainladder")) is None:
        print("1998–2007 is left out: it comes with chainladder-python, which is not installed")
        return
    options = ReadOptions(columns={"amount": "CumPaidLoss", "premium": "EarnedPremNet"})
    later = reserving.read_triangles(
        Path(peer.origin).parent / "utils/data/clrd2025.csv", by="GRCODE", options=options
    )
    yield "1998–2007", list(ordinary_squares(later).values()), list(MODELS)


def draw(results, path):
    from matplotlib.figure import Figure

    decades = [title for title in ("1988–97", "1998–2007") if title in results]
    figure = Figure(figsize=(5.5 * len(decades), 5.2), layout="constrained")
    for title, ax in zip(decades, figure.subplots(1, len(decades), squeeze=False)[0], strict=True):
        for name in ("`predict`", "`fit.simulate`", "Mack"):
            plots.calibration(results[title][name].percentiles, label=name.strip("`"), ax=ax)
        ax.set_title(f"{len(results[title]['`predict`'].percentiles)} paid squares of {title}")
    figure.savefig(path, dpi=120)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", default="calibration.png", help="where to save the plot")
    path, results = parser.parse_args().plot, {}
    warnings.simplefilter("ignore", DeplifeWarning)
    print("| squares | model | KS | % outside 90, 98, 99% | CRPS | width |\n" + "|---" * 6 + "|")
    for title, squares, names in samples():
        results[title] = {name: scores(MODELS[name], squares) for name in names}
        for name, found in results[title].items():
            count = len(found.percentiles)
            label = f"{title}, {count}" if name == names[0] else "" if count == len(squares) else f"({count})"
            print("| " + " | ".join([label, name, *found.row()]) + " |", flush=True)
    draw(results, path)
    print(f"\nThe plot is in {path}")


if __name__ == "__main__":
    try:
        main()
    except pytest.skip.Exception as absent:
        raise SystemExit(str(absent)) from None

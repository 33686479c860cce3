import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from deplife import datasets, plots, reserving
from tests.reserving.support import turkish


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_factors_mark_the_dropped_links(ax):
    ladder = reserving.chain_ladder(
        turkish()["liability"], selection=reserving.Selection(last=4), tail="exponential"
    )
    kept, dropped = plots.factors(ladder, ax=ax).collections
    assert (len(kept.get_offsets()), dropped.get_offsets()[:, 0].tolist()) == (18, [0, 1, 0])
    assert_allclose(ax.lines[0].get_ydata() + 1, ladder.factors)


def test_the_run_off_starts_at_the_reserve(ax):
    ladder = reserving.chain_ladder(turkish()["liability"], tail=1.05)
    plots.run_off(ladder, ax=ax)
    assert_allclose([bar.get_height() for bar in ax.patches], ladder.cash_flows().sum())
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        ladder.reserve + ladder.std_error
    )


def test_paid_to_incurred(ax):
    pair = reserving.read_triangles(datasets.path("paid_incurred.csv"), by="measure").values()
    _, munich, separate = plots.paid_to_incurred(reserving.munich_chain_ladder(*pair), ax=ax).lines
    assert np.ptp(munich.get_ydata()) < np.ptp(separate.get_ydata()) / 3


@pytest.mark.parametrize("plot", [plots.factors, plots.run_off, plots.link_residuals])
@pytest.mark.parametrize("rows", [[[1], [2]], [[1, 1], [0]], [[5, 4, 4], [0, 3], [2]]])
def test_triangles_with_little_to_show(ax, plot, rows):
    assert plot(reserving.chain_ladder(reserving.Triangle(rows, cumulative=True)), ax=ax) is ax
    ax.figure.draw_without_rendering()

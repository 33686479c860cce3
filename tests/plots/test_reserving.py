import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from deplife import InputError, plots, reserving
from tests.reserving.support import turkish


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_development_ends_at_the_ultimates(ax):
    ladder = reserving.chain_ladder(turkish()["liability"])
    assert plots.development(ladder, ax=ax) is ax
    assert_allclose([line.get_ydata()[-1] for line in ax.lines[1::2]], ladder.ultimates)


@pytest.mark.parametrize("by", ["origin", "development", "calendar"])
def test_residuals_show_every_cell(ax, by):
    fit = reserving.fit(turkish())
    plots.residuals(fit, by=by, ax=ax).figure.draw_without_rendering()
    assert [len(points.get_offsets()) for points in ax.collections] == [28, 28]


def test_the_distribution_marks_its_risk_measures(ax):
    simulated = reserving.fit(turkish()).simulate(1000, rng=1)
    plots.reserve_distribution(simulated, level=0.9, ax=ax)
    assert [line.get_xdata()[0] for line in ax.lines] == [
        *simulated.value_at_risk([0.5, 0.9]),
        simulated.tvar(0.9),
    ]


def test_the_one_year_view_of_a_line(ax):
    ranges = reserving.predict(turkish(), draws=1000, rng=1)
    plots.reserve_distribution(ranges, line="liability", level=0.9, one_year=True, ax=ax)
    assert ax.lines[1].get_xdata()[0] == ranges.one_year["liability"].value_at_risk(0.9)


def test_calibration_states_the_distance(ax):
    plots.calibration(np.linspace(0, 0.5, 11), label="Mack", ax=ax)
    assert ax.get_legend().get_texts()[0].get_text() == "Mack: distance 0.500"
    with pytest.raises(InputError, match="from 0 to 1"):
        plots.calibration([72.0])

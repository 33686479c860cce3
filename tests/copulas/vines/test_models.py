"""A vine, or blocks, go wherever a copula of their dimension does."""

import numpy as np
import pytest

from deplife import copulas as c, distributions as d, risk
from tests.copulas.vines.plain import as_vine

CORR = np.array([[1, 0.6, 0, 0], [0.6, 1, 0, 0], [0, 0, 1, -0.4], [0, 0, -0.4, 1]])


@pytest.mark.parametrize(
    "copula", [as_vine(CORR), c.Blocks([c.Gaussian(0.6), c.Gaussian(-0.4)])], ids=["vine", "blocks"]
)
def test_normal_lines_add_up_to_a_normal(copula):
    deviations = np.array([1.0, 2, 3, 4])
    lines = {name: d.Normal(0, std) for name, std in zip("abcd", deviations, strict=True)}
    total = d.Normal(0, np.sqrt(deviations @ CORR @ deviations))
    combined = risk.combine(lines, copula, draws=200_000, rng=1)
    assert combined.value_at_risk(0.99) == pytest.approx(total.ppf(0.99), rel=0.012)

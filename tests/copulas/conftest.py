import numpy as np
import pytest

from tests.support import third_party_data


@pytest.fixture
def loss_ranks():
    return np.loadtxt(third_party_data("loss_alae_ranks.csv"), delimiter=",", skiprows=1) / 1467

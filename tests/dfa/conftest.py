import pytest

from deplife import datasets, dfa


@pytest.fixture(scope="session")
def studies():
    """The two published models, by number."""
    files = {1: "dfa_assets_and_claims.toml", 2: "dfa_two_lines.toml"}
    return {number: dfa.read_model(datasets.path(file)) for number, file in files.items()}


@pytest.fixture
def study(studies):
    return studies[1]

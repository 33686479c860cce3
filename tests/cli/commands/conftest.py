from tests.copulas.conftest import loss_ranks
from tests.dfa.conftest import studies, study

__all__ = ["loss_ranks", "studies", "study"]

"""The same risks and the same Kendall's taus under other copulas."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from deplife._base import checks
from deplife._base.checks import Progress, Rng
from deplife._base.errors import InputError
from deplife.capital._portfolio import Portfolio
from deplife.capital._result import LEVEL
from deplife.copulas import Copula, Gaussian, StudentT, names
from deplife.distributions import prefixed

if TYPE_CHECKING:
    import pandas as pd

AS_GIVEN = "as given"
_USUAL = ("independent", "frank", "gaussian", "t_3", "gumbel", "clayton_survival", "comonotonic")


def compare(
    portfolio: Portfolio,
    copulas: Sequence[str] | None = None,
    *,
    level: float = LEVEL,
    draws: int = 1_000_000,
    rng: Rng = None,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """VaR, capital and TVaR as given, and with every copula of the tree changed to each of `copulas`.

    Those are names such as "gaussian", "t_3" and "gumbel_survival". Each keeps a group's Kendall's taus; a
    family with one parameter takes their mean. By default there are seven, less any that cannot have them.

    >>> firm = capital.Portfolio([d.Lognormal(0, 0.5)] * 3, copulas.Gaussian(0.5, dim=3))
    >>> table = capital.compare(firm, ["independent", "gumbel"], draws=100_000, rng=1)
    >>> table["capital"].sort_values().index.tolist()
    ['independent', 'as given', 'gumbel']
    """
    import pandas as pd

    if not isinstance(portfolio, Portfolio):
        raise InputError(f"portfolio is {portfolio!r:.60}; expected a capital.Portfolio")
    portfolios, rows = _variants(portfolio, copulas), []
    seed = rng if isinstance(rng, int) else checks.seed(rng)  # so that "as given" repeats `simulate`
    for variant in portfolios.values():
        result = variant.simulate(draws, rng=seed)
        figures = {name: getattr(result, name)(level) for name in ("value_at_risk", "capital", "tvar")}
        errors = zip(("capital_std_error", "tvar_std_error"), result._errors_of_the_sum(level), strict=True)
        rows.append(figures | dict(errors))
        del result  # before the next is drawn
        if progress is not None:
            progress(len(rows), len(portfolios))
    return pd.DataFrame(rows, index=pd.Index(list(portfolios), name="copula"))


def _variants(portfolio: Portfolio, copulas: Any) -> dict[str, Portfolio]:
    if copulas is not None and (isinstance(copulas, str) or not isinstance(copulas, Iterable)):
        raise InputError(f"copulas is {copulas!r:.60}; expected a list of names")
    variants, taus = {AS_GIVEN: portfolio}, dict[int, Any]()
    for name in _USUAL if copulas is None else copulas:
        try:
            with prefixed(f"{name}: "):
                variants[name] = _under(portfolio, name, taus)
        except InputError:
            if copulas is not None:
                raise
    return variants


def _under(portfolio: Portfolio, name: str, taus: dict[int, Any]) -> Portfolio:
    risks = {k: _under(x, name, taus) if isinstance(x, Portfolio) else x for k, x in portfolio.risks.items()}
    return Portfolio(risks, portfolio.copula and _with_taus_of(portfolio.copula, name, taus))


def _with_taus_of(copula: Copula, name: str, taus: dict[int, Any]) -> Copula:
    """`taus` remembers each copula's, which for a vine take a while."""
    family = names.parse(name, key="copula").family
    if not family._parameters:
        return names.build({"family": name}, copula.dim)
    if id(copula) not in taus:
        taus[id(copula)] = np.asarray(copula.tau)
    tau = taus[id(copula)]
    if tau.ndim and (family not in (Gaussian, StudentT) or copula.dim == 2):
        tau = tau[np.triu_indices(copula.dim, 1)].mean()
    return names.build({"family": name, "tau": tau.tolist()}, copula.dim)

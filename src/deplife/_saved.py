"""The names by which pickles know classes, so that a class can move and its pickles still open.

A public class is named by its package, and a private one as `deplife._saved.Name`. Release 0.1 named each
by its private module. Those modules are served from the table here, so their names can never be reused.
"""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

_Saved = TypeVar("_Saved", bound=Callable[..., Any])

# What each module of 0.1 held that a pickle can name. "Old>New" is a class since renamed.
_RELEASE_0_1 = {
    "_config": "set_threads show_config",
    "copulas._archimedean": "Archimedean Clayton Frank Gumbel Joe",
    "copulas._copula": "Copula Reflected TailDependence",
    "copulas._elliptical": "Gaussian StudentT _rebuild",
    "copulas._empirical": (
        "pseudo_obs sample_tau sample_rho sample_correlation tail_concentration EmpiricalCopula"
    ),
    "copulas._fit": "CopulaFit fit",
    "copulas._fit_form": "Form",
    "copulas._fit_gof": "GoodnessOfFit gof",
    "copulas._fit_joint": "JointFit fit_joint _Column _Model",
    "copulas._fit_select": "CopulaSelection select",
    "copulas._nested": "Nested",
    "copulas._parameter_free": "Independence Comonotonic Countermonotonic",
    "dfa._dependence": "Group Dependence",
    "dfa._file": "read_model",
    "dfa._model": "Model",
    "dfa._parts": "Cycle Market Costs Asset Claims Response Rule Cover",
    "dfa._result": "Result",
    "dfa._simulate": "simulate",
    "dfa._studies": "compare sweep RequiredEquity required_equity",
    "dfa._totals": "Frame Totals>PathTotals Histogram",
    "distributions._amounts": "Amount Gamma Exponential Normal Lognormal Lomax Pareto Uniform",
    "distributions._base": "Distribution",
    "distributions._counts": "Count Poisson Binomial NegativeBinomial Geometric",
    "distributions._discrete": "Discrete",
    "distributions._scipy": "as_distribution _FrozenContinuous _FrozenInteger",
    "io._options": "ReadOptions",
    "life._age_gap": "TauByAgeGap read_tau_by_age_gap",
    "life._basis": "Basis",
    "life._basis_file": "read_basis write_basis",
    "life._book": "BookValuation value_book",
    "life._book_folder": "FolderResult",
    "life._book_totals": "Totals>BookTotals",
    "life._couple": "CoupleModel StateProbabilities Bounds",
    "life._dependence": "ConditionalCopula",
    "life._fit": "fit",
    "life._fit_age_gap": "AgeGapFit fit_age_gap",
    "life._fit_data": "Couples read_couples",
    "life._fit_markov": "fit_markov",
    "life._fit_result": "LifeFit Shock",
    "life._fit_select": "LifeSelection rank select",
    "life._interest": "YieldCurve read_curve",
    "life._laws": "MortalityLaw Gompertz Makeham Weibull",
    "life._models": "CopulaModel MarkovModel CommonShock",
    "life._table_files": "read_table read_improvement_scale",
    "life._tables": "ImprovementScale LifeTable SelectTable GenerationalTable",
    "reserving._backtest": "Backtest backtest compare",
    "reserving._bootstrap": "Bootstrap",
    "reserving._bornhuetter_ferguson": "BornhuetterFerguson bornhuetter_ferguson",
    "reserving._cell_effect": "Location UnidentifiedEffect CellEffect",
    "reserving._chain_ladder": "ChainLadder ChainLadderStack chain_ladder _Batch",
    "reserving._dependence": "Dependence>FittedCopula",
    "reserving._design": "Design",
    "reserving._distribution": "ReserveDistribution",
    "reserving._drift": "Drift",
    "reserving._effect": "Effect",
    "reserving._fit": "fit",
    "reserving._mack": "Steps Mack",
    "reserving._margin_fit": "MarginFit Recipe",
    "reserving._periods": "Span",
    "reserving._read": "read_triangles",
    "reserving._regression": "Regression",
    "reserving._reserve_fit": "ReserveFit",
    "reserving._shared_effect": "SharedDraws SharedEffect",
    "reserving._triangle": "Triangle",
    "risk._combine": "Combined combine",
    "risk._curve": "Curve",
    "risk._derived": "Payment Excess Tilted",
    "risk._lattice": "Lattice",
    "risk._spliced": "Spliced>SplicedLattice",
    "risk._totals": "Compound IndependentSum",
    "risk._treaties": "Treaty QuotaShare ExcessOfLoss StopLoss",
    "risk._utility": "Utility ExponentialUtility QuadraticUtility LogUtility PowerUtility",
}
_PARTS = ("distributions", "copulas", "life", "risk", "reserving", "dfa", "capital")
_private: dict[str, Callable[..., Any]] = {}


def saved(private: _Saved) -> _Saved:
    """Mark a private class that a model or a result holds. Its name can then never change."""
    if _private.setdefault(private.__name__, private) is not private:
        raise TypeError(f"two saved classes are called {private.__name__}")
    private.__module__ = __name__
    return private


def publish(package: dict[str, Any]) -> None:
    """Make the public classes and functions in a package's `globals()` go by the package's name."""
    for name in package["__all__"]:
        if callable(package[name]):
            package[name].__module__ = package["__name__"]


def __getattr__(name: str) -> Callable[..., Any]:
    # Tools probe every module for attributes of their own, which must not load the whole library.
    parts = iter(_PARTS if name.lstrip("_")[:1].isupper() or name == "_rebuild" else ())
    while name not in _private:
        if (part := next(parts, None)) is None:
            raise AttributeError(f"deplife saves no class called {name!r}")
        import_module(f"deplife.{part}")
    return _private[name]


class _OldModules:
    """Finds the modules of 0.1 that are gone. It comes last, so a module that still exists is left alone."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        known = name.startswith("deplife.") and name.removeprefix("deplife.") in _RELEASE_0_1
        return ModuleSpec(name, self) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        package = import_module(module.__name__.rpartition(".")[0])
        for entry in _RELEASE_0_1[module.__name__.removeprefix("deplife.")].split():
            old, new = entry.partition(">")[0], entry.rpartition(">")[2]
            setattr(module, old, getattr(package, new) if new in package.__all__ else __getattr__(new))


sys.meta_path.append(_OldModules())

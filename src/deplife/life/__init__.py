"""Dependent lifetimes: mortality laws, models of couples, contracts, books of policies, and fitting."""

from deplife.life._age_gap import TauByAgeGap, read_tau_by_age_gap
from deplife.life._basis import Basis
from deplife.life._basis_file import read_basis, write_basis
from deplife.life._book import BookValuation, value_book
from deplife.life._couple import CoupleModel
from deplife.life._interest import YieldCurve, read_curve
from deplife.life._laws import Gompertz, Makeham, MortalityLaw, Weibull
from deplife.life._models import CommonShock, CopulaModel, MarkovModel
from deplife.life._table_files import read_improvement_scale, read_table
from deplife.life._tables import GenerationalTable, ImprovementScale, LifeTable, SelectTable

__all__ = [
    "Basis",
    "BookValuation",
    "CommonShock",
    "CopulaModel",
    "CoupleModel",
    "GenerationalTable",
    "Gompertz",
    "ImprovementScale",
    "LifeTable",
    "Makeham",
    "MarkovModel",
    "MortalityLaw",
    "SelectTable",
    "TauByAgeGap",
    "Weibull",
    "YieldCurve",
    "read_basis",
    "read_curve",
    "read_improvement_scale",
    "read_table",
    "read_tau_by_age_gap",
    "value_book",
    "write_basis",
]

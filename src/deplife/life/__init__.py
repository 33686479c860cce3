"""Dependent lifetimes: mortality laws, models of couples, contracts, books of policies, and fitting."""

from deplife.life._books.basis import Basis
from deplife.life._books.basis_file import read_basis, write_basis
from deplife.life._books.book import BookValuation, value_book
from deplife.life._couples.age_gap import TauByAgeGap, read_tau_by_age_gap
from deplife.life._couples.couple import CoupleModel
from deplife.life._couples.models import CommonShock, CopulaModel, MarkovModel
from deplife.life._fits.age_gap import AgeGapFit, fit_age_gap
from deplife.life._fits.copula import fit
from deplife.life._fits.data import Couples, read_couples
from deplife.life._fits.markov import fit_markov
from deplife.life._fits.result import LifeFit
from deplife.life._fits.select import LifeSelection, rank, select
from deplife.life._mortality.laws import Gompertz, Makeham, MortalityLaw, Weibull
from deplife.life._mortality.table_files import read_improvement_scale, read_table
from deplife.life._mortality.tables import GenerationalTable, ImprovementScale, LifeTable, SelectTable
from deplife.life._valuation.interest import YieldCurve, read_curve

__all__ = [
    "AgeGapFit",
    "Basis",
    "BookValuation",
    "CommonShock",
    "CopulaModel",
    "CoupleModel",
    "Couples",
    "GenerationalTable",
    "Gompertz",
    "ImprovementScale",
    "LifeFit",
    "LifeSelection",
    "LifeTable",
    "Makeham",
    "MarkovModel",
    "MortalityLaw",
    "SelectTable",
    "TauByAgeGap",
    "Weibull",
    "YieldCurve",
    "fit",
    "fit_age_gap",
    "fit_markov",
    "rank",
    "read_basis",
    "read_couples",
    "read_curve",
    "read_improvement_scale",
    "read_table",
    "read_tau_by_age_gap",
    "select",
    "value_book",
    "write_basis",
]

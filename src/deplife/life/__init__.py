"""Dependent lifetimes: mortality laws, models of couples, contracts, books of policies, and fitting."""

from deplife._base.interest import YieldCurve
from deplife._saved import publish as _publish
from deplife.life._books.basis import Basis
from deplife.life._books.basis_file import read_basis
from deplife.life._books.basis_text import write_basis
from deplife.life._books.book import (
    basis_for as basis_for,
    column_names as column_names,
    is_folder as is_folder,
    run as run,
    value_book,
)
from deplife.life._books.curve_file import read_curve
from deplife.life._books.results.valuation import BookValuation
from deplife.life._books.stream import Request as Request
from deplife.life._couples.age_gap import TauByAgeGap, read_tau_by_age_gap
from deplife.life._couples.couple import CoupleModel
from deplife.life._couples.group import GroupModel
from deplife.life._couples.models import CommonShock, CopulaModel, MarkovModel
from deplife.life._experience.study import ExperienceStudy, experience, experience_views as experience_views
from deplife.life._experience.trend import Trend, fit_trend
from deplife.life._fits.age_gap import AgeGapFit, fit_age_gap
from deplife.life._fits.copula import fit
from deplife.life._fits.data import Couples, read_couples
from deplife.life._fits.markov import fit_markov
from deplife.life._fits.result import LifeFit, in_whole_years as in_whole_years, simultaneous as simultaneous
from deplife.life._fits.select import LifeSelection, rank, select
from deplife.life._mortality.laws import (
    FORMULA_LAWS as FORMULA_LAWS,
    Gompertz,
    Makeham,
    MortalityLaw,
    Weibull,
)
from deplife.life._mortality.table_files import read_improvement_scale, read_table
from deplife.life._mortality.tables import GenerationalTable, ImprovementScale, LifeTable, SelectTable
from deplife.life._scenarios.change import Change, analyse_change
from deplife.life._scenarios.scenarios import ScenarioStudy as ScenarioStudy, ScenarioValues, value_scenarios
from deplife.life._scenarios.simulation import (
    BookSimulation,
    SimulationStudy as SimulationStudy,
    simulate_book,
)
from deplife.life._solvency.solvency import Solvency, SolvencyStudy as SolvencyStudy, solvency

__all__ = [
    "AgeGapFit",
    "Basis",
    "BookSimulation",
    "BookValuation",
    "Change",
    "CommonShock",
    "CopulaModel",
    "CoupleModel",
    "Couples",
    "ExperienceStudy",
    "GenerationalTable",
    "Gompertz",
    "GroupModel",
    "ImprovementScale",
    "LifeFit",
    "LifeSelection",
    "LifeTable",
    "Makeham",
    "MarkovModel",
    "MortalityLaw",
    "ScenarioValues",
    "SelectTable",
    "Solvency",
    "TauByAgeGap",
    "Trend",
    "Weibull",
    "YieldCurve",
    "analyse_change",
    "experience",
    "fit",
    "fit_age_gap",
    "fit_markov",
    "fit_trend",
    "rank",
    "read_basis",
    "read_couples",
    "read_curve",
    "read_improvement_scale",
    "read_table",
    "read_tau_by_age_gap",
    "select",
    "simulate_book",
    "solvency",
    "value_book",
    "value_scenarios",
    "write_basis",
]

_publish(globals())

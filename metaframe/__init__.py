"""Meta-analysis that stays honest when studies are few, small or have rare events."""

from metaframe import datasets, scenarios
from metaframe._version import __version__
from metaframe.comparison import Comparison
from metaframe.errors import (
    ArgumentTypeError,
    DataError,
    FormulaError,
    MetaframeError,
    MetaframeWarning,
    NotApplicableError,
    OptionError,
)
from metaframe.formula.studies import StudyData
from metaframe.grouped import fit_by
from metaframe.inference.base import Inference
from metaframe.inference.fit import Fit
from metaframe.inference.normal import NormalFit
from metaframe.inference.permutation import Permutation
from metaframe.inference.sign_tests import ExactSign, HodgesLehmann, SignFlip
from metaframe.inference.wald import HartungKnapp, Wald
from metaframe.io import read_table
from metaframe.model import MetaModel
from metaframe.report.summary import Summary
from metaframe.simulation import simulate

__all__ = [
    "ArgumentTypeError",
    "Comparison",
    "DataError",
    "ExactSign",
    "Fit",
    "FormulaError",
    "HartungKnapp",
    "HodgesLehmann",
    "Inference",
    "MetaModel",
    "MetaframeError",
    "MetaframeWarning",
    "NormalFit",
    "NotApplicableError",
    "OptionError",
    "Permutation",
    "SignFlip",
    "StudyData",
    "Summary",
    "Wald",
    "__version__",
    "datasets",
    "fit_by",
    "read_table",
    "scenarios",
    "simulate",
]

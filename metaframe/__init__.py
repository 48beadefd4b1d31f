"""Meta-analysis that stays honest when studies are few, small or have rare events."""

from metaframe import datasets, scenarios
from metaframe._version import __version__
from metaframe.comparison import Comparison
from metaframe.coverage import exact_coverage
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
from metaframe.inference.conditional import ConditionalExact, ConditionalML
from metaframe.inference.exact_binomial import Blaker, ClopperPearson
from metaframe.inference.fit import Fit
from metaframe.inference.follmann_proschan import FollmannProschan
from metaframe.inference.mantel_haenszel import MantelHaenszel
from metaframe.inference.normal import NormalFit
from metaframe.inference.permutation import Permutation
from metaframe.inference.peto import Peto
from metaframe.inference.sign_tests import ExactSign, HodgesLehmann, SignFlip
from metaframe.inference.wald import HartungKnapp, Wald
from metaframe.io import read_table
from metaframe.model import MetaModel
from metaframe.report.summary import Summary
from metaframe.simulation import simulate

__all__ = [
    "ArgumentTypeError",
    "Blaker",
    "ClopperPearson",
    "Comparison",
    "ConditionalExact",
    "ConditionalML",
    "DataError",
    "ExactSign",
    "Fit",
    "FollmannProschan",
    "FormulaError",
    "HartungKnapp",
    "HodgesLehmann",
    "Inference",
    "MantelHaenszel",
    "MetaModel",
    "MetaframeError",
    "MetaframeWarning",
    "NormalFit",
    "NotApplicableError",
    "OptionError",
    "Permutation",
    "Peto",
    "SignFlip",
    "StudyData",
    "Summary",
    "Wald",
    "__version__",
    "datasets",
    "exact_coverage",
    "fit_by",
    "read_table",
    "scenarios",
    "simulate",
]

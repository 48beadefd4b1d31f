"""Meta-analysis that stays honest when studies are few, small or have rare events."""

from metaframe import datasets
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
from metaframe.inference.base import Inference
from metaframe.inference.fit import Fit
from metaframe.inference.normal import NormalFit
from metaframe.inference.sign_tests import ExactSign, HodgesLehmann, SignFlip
from metaframe.inference.wald import HartungKnapp, Wald
from metaframe.model import MetaModel
from metaframe.report.summary import Summary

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
    "SignFlip",
    "StudyData",
    "Summary",
    "Wald",
    "__version__",
    "datasets",
]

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
from metaframe.inference.cd_kernel import CDKernel
from metaframe.inference.conditional import ConditionalExact, ConditionalML
from metaframe.inference.exact_binomial import Blaker, ClopperPearson
from metaframe.inference.fit import Fit
from metaframe.inference.follmann_proschan import FollmannProschan
from metaframe.inference.interval_null import interval_test
from metaframe.inference.interval_result import IntervalTest
from metaframe.inference.kenward_roger import KenwardRoger
from metaframe.inference.mantel_haenszel import MantelHaenszel
from metaframe.inference.normal import NormalFit
from metaframe.inference.permutation import Permutation
from metaframe.inference.peto import Peto
from metaframe.inference.satterthwaite import Satterthwaite
from metaframe.inference.sign_tests import ExactSign, HodgesLehmann, SignFlip
from metaframe.inference.wald import HartungKnapp, Wald
from metaframe.io import read_table
from metaframe.model import MetaModel
from metaframe.report.summary import Summary
from metaframe.simulation import simulate

__all__ = [
    "ArgumentTypeError",
    "Blaker",
    "CDKernel",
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
    "IntervalTest",
    "KenwardRoger",
    "MantelHaenszel",
    "MetaModel",
    "MetaframeError",
    "MetaframeWarning",
    "NormalFit",
    "NotApplicableError",
    "OptionError",
    "Permutation",
    "Peto",
    "Satterthwaite",
    "SignFlip",
    "StudyData",
    "Summary",
    "Wald",
    "__version__",
    "datasets",
    "exact_coverage",
    "fit_by",
    "interval_test",
    "read_table",
    "scenarios",
    "simulate",
]

"""Meta-analysis that stays honest when studies are few, small or have rare events."""

from metaframe import datasets, scenarios
from metaframe._support import moved as _moved
from metaframe._version import __version__
from metaframe.coverage import exact_coverage
from metaframe.data.arms import pair_arms
from metaframe.data.studies import StudyData
from metaframe.diagnostics.comparison import Comparison
from metaframe.diagnostics.interval_null import interval_test
from metaframe.diagnostics.interval_result import IntervalTest
from metaframe.errors import (
    ArgumentTypeError,
    DataError,
    FormulaError,
    MetaframeError,
    MetaframeWarning,
    NotApplicableError,
    OptionError,
)
from metaframe.inference.base import Inference
from metaframe.inference.clusters.robust import Robust
from metaframe.inference.clusters.two_stage import TwoStage
from metaframe.inference.counts.conditional import ConditionalExact, ConditionalML
from metaframe.inference.counts.exact_binomial import Blaker, ClopperPearson
from metaframe.inference.counts.mantel_haenszel import MantelHaenszel
from metaframe.inference.counts.peto import Peto
from metaframe.inference.counts.tian import Tian
from metaframe.inference.few.bayes import Bayes
from metaframe.inference.few.exact_likelihood import ExactLikelihood
from metaframe.inference.few.unweighted import UnweightedT
from metaframe.inference.fit import Fit
from metaframe.inference.glmm.strategies import GLMM, ExactGLMM
from metaframe.inference.normal import NormalFit
from metaframe.inference.ordered.cd_kernel import CDKernel
from metaframe.inference.ordered.exact_ordered import ExactOrdered
from metaframe.inference.participants.kenward_roger import KenwardRoger
from metaframe.inference.participants.satterthwaite import Satterthwaite
from metaframe.inference.refitting.follmann_proschan import FollmannProschan
from metaframe.inference.refitting.permutation import Permutation
from metaframe.inference.revman.strategy import RevMan
from metaframe.inference.signs.strategies import ExactSign, HodgesLehmann, SignFlip
from metaframe.inference.weighted.wald import HartungKnapp, Wald
from metaframe.io import read_table
from metaframe.model import MetaModel
from metaframe.report.summary import Summary
from metaframe.reviews.review import read_review
from metaframe.simulation.grouped import fit_by
from metaframe.simulation.replicates import simulate

_moved.keep_old_paths()

__all__ = [
    "GLMM",
    "ArgumentTypeError",
    "Bayes",
    "Blaker",
    "CDKernel",
    "ClopperPearson",
    "Comparison",
    "ConditionalExact",
    "ConditionalML",
    "DataError",
    "ExactGLMM",
    "ExactLikelihood",
    "ExactOrdered",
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
    "RevMan",
    "Robust",
    "Satterthwaite",
    "SignFlip",
    "StudyData",
    "Summary",
    "Tian",
    "TwoStage",
    "UnweightedT",
    "Wald",
    "__version__",
    "datasets",
    "exact_coverage",
    "fit_by",
    "interval_test",
    "pair_arms",
    "read_review",
    "read_table",
    "scenarios",
    "simulate",
]

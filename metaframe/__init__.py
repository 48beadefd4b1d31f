"""Meta-analysis that stays honest when studies are few, small or have rare events."""

from metaframe import datasets, scenarios
from metaframe._support import moved as _moved
from metaframe._version import __version__
from metaframe.coverage import Coverage, exact_coverage
from metaframe.data.arms import pair_arms
from metaframe.data.base import ModelData
from metaframe.data.scales import Scale
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.diagnostics import tipping as _tipping  # noqa: F401
from metaframe.diagnostics.absolute import Absolute, InUnits
from metaframe.diagnostics.asymmetry import SmallStudyTest
from metaframe.diagnostics.cluster_influence import ClusterInfluence
from metaframe.diagnostics.comparison import Comparison
from metaframe.diagnostics.findings import Findings, summary_of_findings
from metaframe.diagnostics.hazards import ProportionalHazards
from metaframe.diagnostics.influence import Influence
from metaframe.diagnostics.interval_null import IntervalTest, interval_test
from metaframe.diagnostics.refits import Refits
from metaframe.diagnostics.sensitivity import Sensitivity
from metaframe.diagnostics.small_studies import EggerTest, TrimAndFill
from metaframe.diagnostics.subgroups import Subgroups
from metaframe.errors import (
    ArgumentTypeError,
    Caution,
    DataError,
    FormulaError,
    MetaframeError,
    MetaframeWarning,
    NotApplicableError,
    OptionError,
)
from metaframe.inference.accuracy.fit import AccuracyFit, BivariateFit
from metaframe.inference.accuracy.results import Hsroc, PredictiveValues
from metaframe.inference.accuracy.sides_fit import SidesFit
from metaframe.inference.base import Advice, Inference, Route
from metaframe.inference.bayes.fit import BayesFit
from metaframe.inference.bayes.strategies import Bayes, InformedBayes
from metaframe.inference.clusters.clustered_fit import ClusteredFit
from metaframe.inference.clusters.regression_fit import RegressionFit
from metaframe.inference.clusters.robust import Robust
from metaframe.inference.clusters.two_stage import TwoStage, TwoStageFit
from metaframe.inference.counts.conditional import ConditionalExact, ConditionalML
from metaframe.inference.counts.conservatism import Conservatism
from metaframe.inference.counts.exact_binomial import Blaker, ClopperPearson, ExactBinomialFit
from metaframe.inference.counts.homogeneity import HomogeneityTest
from metaframe.inference.counts.mantel_haenszel import MantelHaenszel
from metaframe.inference.counts.peto import Peto
from metaframe.inference.counts.tian import Tian
from metaframe.inference.few_studies.exact_likelihood import ExactLikelihood, LikelihoodFit
from metaframe.inference.few_studies.unweighted import UnweightedT
from metaframe.inference.fit import Fit, TargetTest
from metaframe.inference.glmm.glmm_fit import GLMMFit, MixedCountFit
from metaframe.inference.glmm.strategies import GLMM, ExactGLMM
from metaframe.inference.heterogeneity import Heterogeneity
from metaframe.inference.moderators import ModeratorTest
from metaframe.inference.networks.fit import NetworkFit
from metaframe.inference.networks.inconsistency import Inconsistency
from metaframe.inference.networks.league import League
from metaframe.inference.networks.ranks import Ranks
from metaframe.inference.normal import NormalFit, normal_test
from metaframe.inference.ordered.cd_kernel import CDKernel, OrderedFit
from metaframe.inference.ordered.exact_ordered import ExactOrdered
from metaframe.inference.ordered.ranked_fit import RankedFit
from metaframe.inference.participants.event_fit import EventFit
from metaframe.inference.participants.mixed_fit import MixedFit
from metaframe.inference.participants.participant_permutation import ParticipantPermutationFit
from metaframe.inference.participants.t_tests import KenwardRoger, Satterthwaite
from metaframe.inference.refitting.aggregate_permutation import AggregatePermutationFit
from metaframe.inference.refitting.follmann_proschan import FollmannProschan
from metaframe.inference.refitting.moderator_permutation import ModeratorPermutationFit
from metaframe.inference.refitting.permutation import Permutation
from metaframe.inference.revman.strategy import RevMan
from metaframe.inference.selection.pet_peese import PetPeese, PetPeeseFit
from metaframe.inference.selection.selection import Selection, SelectionFit
from metaframe.inference.signs.strategies import ExactSign, HodgesLehmann, SignFlip
from metaframe.inference.targets import TargetFit, TargetsFit
from metaframe.inference.weighted.inverse_variance import InverseVarianceFit, PredictingFit
from metaframe.inference.weighted.wald import HartungKnapp, Wald
from metaframe.io import read_table
from metaframe.io.revman.records import Published
from metaframe.kinds.kind import Kind, register_kind
from metaframe.model import MetaModel
from metaframe.report.summary import Summary
from metaframe.reviews.analysis import Analysis
from metaframe.reviews.reanalysis import Reanalysis
from metaframe.reviews.review import Review, read_review
from metaframe.simulation.grouped import fit_by
from metaframe.simulation.replicates import simulate

_moved.keep_old_paths()

__all__ = [
    "GLMM",
    "Absolute",
    "AccuracyFit",
    "Advice",
    "AggregatePermutationFit",
    "Analysis",
    "ArgumentTypeError",
    "Bayes",
    "BayesFit",
    "BivariateFit",
    "Blaker",
    "CDKernel",
    "Caution",
    "ClopperPearson",
    "ClusterInfluence",
    "ClusteredFit",
    "Comparison",
    "ConditionalExact",
    "ConditionalML",
    "Conservatism",
    "Coverage",
    "DataError",
    "EggerTest",
    "EventFit",
    "ExactBinomialFit",
    "ExactGLMM",
    "ExactLikelihood",
    "ExactOrdered",
    "ExactSign",
    "Findings",
    "Fit",
    "FollmannProschan",
    "FormulaError",
    "GLMMFit",
    "HartungKnapp",
    "Heterogeneity",
    "HodgesLehmann",
    "HomogeneityTest",
    "Hsroc",
    "InUnits",
    "Inconsistency",
    "Inference",
    "Influence",
    "InformedBayes",
    "IntervalTest",
    "InverseVarianceFit",
    "KenwardRoger",
    "Kind",
    "League",
    "LikelihoodFit",
    "MantelHaenszel",
    "MetaModel",
    "MetaframeError",
    "MetaframeWarning",
    "MixedCountFit",
    "MixedFit",
    "ModelData",
    "ModeratorPermutationFit",
    "ModeratorTest",
    "NetworkFit",
    "NormalFit",
    "NotApplicableError",
    "OptionError",
    "OrderedFit",
    "ParticipantPermutationFit",
    "Permutation",
    "PetPeese",
    "PetPeeseFit",
    "Peto",
    "PredictingFit",
    "PredictiveValues",
    "ProportionalHazards",
    "Published",
    "RankedFit",
    "Ranks",
    "Reanalysis",
    "Refits",
    "RegressionFit",
    "RevMan",
    "Review",
    "Robust",
    "Route",
    "Satterthwaite",
    "Scale",
    "Selection",
    "SelectionFit",
    "Sensitivity",
    "SidesFit",
    "SignFlip",
    "SmallStudyTest",
    "StudyData",
    "Subgroups",
    "Summary",
    "Target",
    "TargetFit",
    "TargetTest",
    "TargetsFit",
    "Tian",
    "TrimAndFill",
    "TwoStage",
    "TwoStageFit",
    "UnweightedT",
    "Wald",
    "__version__",
    "datasets",
    "exact_coverage",
    "fit_by",
    "interval_test",
    "normal_test",
    "pair_arms",
    "read_review",
    "read_table",
    "register_kind",
    "scenarios",
    "simulate",
    "summary_of_findings",
]

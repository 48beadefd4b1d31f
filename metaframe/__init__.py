"""Meta-analysis that stays honest when studies are few, small or have rare events."""

from metaframe import datasets, scenarios
from metaframe._version import __version__
from metaframe.core.fit import Fit
from metaframe.core.heterogeneity import Heterogeneity
from metaframe.core.hooks import TargetTest
from metaframe.core.kind import Kind, register_kind
from metaframe.core.normal import NormalFit, normal_test
from metaframe.core.strategy import Advice, Inference, Route
from metaframe.core.target_fit import TargetFit, TargetsFit
from metaframe.data.base import ModelData
from metaframe.data.scales import Scale
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.designs.accuracy.base_fit import AccuracyFit
from metaframe.designs.accuracy.fit import BivariateFit
from metaframe.designs.accuracy.results import Hsroc, PredictiveValues
from metaframe.designs.accuracy.sides_fit import SidesFit
from metaframe.designs.clusters.clustered_fit import ClusteredFit
from metaframe.designs.clusters.multilevel import Multilevel, MultilevelFit
from metaframe.designs.clusters.regression_fit import RegressionFit
from metaframe.designs.clusters.robust import Robust
from metaframe.designs.clusters.two_stage import TwoStage, TwoStageFit
from metaframe.designs.doses.fit import DoseFit
from metaframe.designs.networks.confidence import Confidence
from metaframe.designs.networks.contributions import Contributions
from metaframe.designs.networks.fit import NetworkFit
from metaframe.designs.networks.inconsistency import Inconsistency
from metaframe.designs.networks.league import League
from metaframe.designs.networks.ranks import Ranks
from metaframe.designs.networks.transitivity import Transitivity
from metaframe.designs.participants.by_trial import ByTrial, ByTrialFit
from metaframe.designs.participants.event_fit import EventFit
from metaframe.designs.participants.mixed_fit import MixedFit
from metaframe.designs.participants.participant_permutation import ParticipantPermutationFit
from metaframe.designs.participants.t_tests import KenwardRoger, Satterthwaite
from metaframe.designs.pooling import pool
from metaframe.designs.random_coefficients.strategy import RandomCoefficients
from metaframe.designs.thresholds.best import BestThreshold
from metaframe.designs.thresholds.fit import ThresholdFit
from metaframe.diagnostics import tipping as _tipping  # noqa: F401
from metaframe.diagnostics.absolute import Absolute, InUnits
from metaframe.diagnostics.asymmetry import SmallStudyTest
from metaframe.diagnostics.comparison import Comparison
from metaframe.diagnostics.findings import Findings, summary_of_findings
from metaframe.diagnostics.hazards import ProportionalHazards
from metaframe.diagnostics.imprecision import Imprecision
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
from metaframe.formula.paired_arms import pair_arms
from metaframe.io import read_table
from metaframe.io.revman.records import Published
from metaframe.methods.bayes.fit import BayesFit
from metaframe.methods.bayes.strategies import Bayes, InformedBayes
from metaframe.methods.counts.conditional import ConditionalExact, ConditionalML
from metaframe.methods.counts.conservatism import Conservatism
from metaframe.methods.counts.exact_binomial import Blaker, ClopperPearson, ExactBinomialFit
from metaframe.methods.counts.homogeneity import HomogeneityTest
from metaframe.methods.counts.mantel_haenszel import MantelHaenszel
from metaframe.methods.counts.peto import Peto
from metaframe.methods.counts.score import Score
from metaframe.methods.counts.tian import Tian
from metaframe.methods.few_studies.exact_likelihood import ExactLikelihood, LikelihoodFit
from metaframe.methods.few_studies.unweighted import UnweightedT
from metaframe.methods.glmm.glmm_fit import GLMMFit, MixedCountFit
from metaframe.methods.glmm.strategies import GLMM, ExactGLMM
from metaframe.methods.ordered.cd_kernel import CDKernel, OrderedFit
from metaframe.methods.ordered.exact_ordered import ExactOrdered
from metaframe.methods.ordered.ranked_fit import RankedFit
from metaframe.methods.refitting.aggregate_permutation import AggregatePermutationFit
from metaframe.methods.refitting.follmann_proschan import FollmannProschan
from metaframe.methods.refitting.moderator_permutation import ModeratorPermutationFit
from metaframe.methods.refitting.permutation import Permutation
from metaframe.methods.revman.strategy import RevMan
from metaframe.methods.selection.pet_peese import PetPeese, PetPeeseFit
from metaframe.methods.selection.selection import Selection, SelectionFit
from metaframe.methods.signs.strategies import ExactSign, HodgesLehmann, SignFlip
from metaframe.methods.weighted.inverse_variance import InverseVarianceFit
from metaframe.methods.weighted.wald import HartungKnapp, Wald
from metaframe.model import MetaModel
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report.summary import Summary
from metaframe.workflows.combining import combine
from metaframe.workflows.coverage import Coverage, exact_coverage
from metaframe.workflows.grouped import fit_by
from metaframe.workflows.replicates import simulate
from metaframe.workflows.reviews.analysis import Analysis
from metaframe.workflows.reviews.reanalysis import Reanalysis
from metaframe.workflows.reviews.review import Review, read_review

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
    "BestThreshold",
    "BivariateFit",
    "Blaker",
    "ByTrial",
    "ByTrialFit",
    "CDKernel",
    "Caution",
    "ClopperPearson",
    "ClusteredFit",
    "Comparison",
    "ConditionalExact",
    "ConditionalML",
    "Confidence",
    "Conservatism",
    "Contributions",
    "Coverage",
    "DataError",
    "DoseFit",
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
    "Imprecision",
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
    "Multilevel",
    "MultilevelFit",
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
    "PredictiveValues",
    "ProportionalHazards",
    "Published",
    "RandomCoefficients",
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
    "Score",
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
    "ThresholdFit",
    "Tian",
    "Transitivity",
    "TrimAndFill",
    "TwoStage",
    "TwoStageFit",
    "UnweightedT",
    "Wald",
    "__version__",
    "combine",
    "datasets",
    "exact_coverage",
    "fit_by",
    "interval_test",
    "normal_test",
    "pair_arms",
    "pool",
    "read_review",
    "read_table",
    "register_kind",
    "scenarios",
    "simulate",
    "summary_of_findings",
]

"""Module paths that a release documented. They still import, though their contents have moved."""

import sys

_MOVED = {
    "inference.few": "inference.few_studies",
    "diagnostics.egger": "diagnostics.small_studies",
    "diagnostics.trim_and_fill": "diagnostics.small_studies",
    "inference.counts.exact_binomial_fit": "inference.counts.exact_binomial",
    "inference.few.bayes_fit": "inference.bayes.fit",
    "inference.few.likelihood_fit": "inference.few_studies.exact_likelihood",
    "inference.glmm.mixed_counts": "inference.glmm.glmm_fit",
    "inference.ordered.cd_fit": "inference.ordered.cd_kernel",
    "inference.ordered.targets": "inference.ordered.ranked_fit",
    "inference.weighted.heterogeneity": "inference.heterogeneity",
    "inference.weighted.meta_regression": "inference.moderators",
    "inference.weighted.predictions": "inference.weighted.inverse_variance",
}


def keep_old_paths() -> None:
    """Register each moved module, which is already imported, under its old name too."""
    for old, new in _MOVED.items():
        module = sys.modules[f"metaframe.{old}"] = sys.modules[f"metaframe.{new}"]
        parent, _, name = f"metaframe.{old}".rpartition(".")
        setattr(sys.modules[parent], name, module)

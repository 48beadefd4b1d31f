"""What to tell a user who asks a fit for a member that it does not have."""

OUR_NAMES = {
    **dict.fromkeys(("tvalues", "zvalues"), "tidy()['statistic']"),
    **dict.fromkeys(("coef", "coef_", "fe_params", "beta"), "params, or estimate"),
    **dict.fromkeys(("se", "std_errors"), "bse"),
    **dict.fromkeys(("ci", "confint"), "conf_int()"),
    **dict.fromkeys(("pval", "p_value"), "pvalue()"),
    **dict.fromkeys(("summary2", "summary_frame"), "summary() or tidy()"),
    **dict.fromkeys(("get_influence", "resid_pearson", "rstudent"), "influence()"),
    **dict.fromkeys(("f_test", "wald_test", "fvalue"), "anova() or omnibus, on a meta-regression"),
    **dict.fromkeys(("i2", "I2", "q", "Q"), "heterogeneity"),
    "t_test": "pvalue(null)",
    "residuals": "resid",
    "nobs": "data.k",
    "df_resid": "df, on a fit with a t or normal reference",
    "cov_params": "covariance, on a Wald() or HartungKnapp() fit",
    "rsquared": "r2",
    "get_prediction": "predict()",
}


OF_OTHER_FITS = {
    "df": "conf_int(), or a fit by a t test such as HartungKnapp()",
    "worst_coverage": "Wald() or HartungKnapp() on independent studies",
    **dict.fromkeys(
        ("tau", "tau_interval"), "variance_components, or InformedBayes() on independent studies"
    ),
    "homogeneity_test": "heterogeneity, or Blaker() on proportions",
    "conservatism": "Blaker() on counts",
    **dict.fromkeys(("coefficients", "covariance"), "params, or a fit by Wald() or HartungKnapp()"),
    **dict.fromkeys(
        ("null_distribution", "observed_statistic"), "Permutation(), which draws that distribution"
    ),
    **dict.fromkeys(
        ("league", "inconsistency", "contributions", "confidence", "transitivity", "additivity"),
        "a model of a network(...)",
    ),
    "best_threshold": "model.fit() on accuracy(...) ~ threshold(cut)",
    **dict.fromkeys(("hsroc", "predictive_values"), "model.fit() on accuracy(tp, fp, fn, tn)"),
    **dict.fromkeys(("mixedlm", "sigma2", "random_covariance"), "participant data"),
    "ranks": "a model of a network(...), or CDKernel()",
    "critical_values": "ExactLikelihood()",
}

# What a strategy's author defines or calls. They work on any fit, but completion omits them.
HOOKS = frozenset(
    (
        *("analysis_estimate", "analysis_interval", "analysis_pvalue", "target_test"),
        *("joint_test", "log_likelihood", "explained_share", "shrinkage", "component_table"),
        *("test_of", "prediction_rule", "target_table", "target_rows", "predict_encoded", "lender"),
        *("asked", "given", "is_recommended", "same_question", "heterogeneity_about"),
        *("available_plots", "cautions", "details", "extra_blocks", "notes", "study_weights"),
        *("coefficient_rows", "error_and_statistic", "residuals_for_funnel", "reference_fits"),
        *("comparison_table", "pairs_at_once", "tau_lines", "moderator_lines"),
        *("correction_notes", "tau_prior", "normal"),
        *("monte_carlo_draws", "pvalue_points", "uses_counts"),
    )
)

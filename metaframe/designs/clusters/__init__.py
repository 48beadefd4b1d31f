"""Several effects from one study: multilevel and multivariate models, and robust inference."""

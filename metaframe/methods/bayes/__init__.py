"""Bayesian random-effects models by quadrature, with priors of your own or from past reviews."""

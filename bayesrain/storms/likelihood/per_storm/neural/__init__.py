"""A neural density estimator and a classifier, trained on simulations."""

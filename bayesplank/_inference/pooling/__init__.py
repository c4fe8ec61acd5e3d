"""Likelihoods whose inputs follow linear predictors, and partial pooling of their groups."""

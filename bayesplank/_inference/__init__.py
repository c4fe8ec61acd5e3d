"""Optimiser, profiles, sampler and comparison, written once for every model."""

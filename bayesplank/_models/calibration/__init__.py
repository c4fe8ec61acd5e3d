"""Differential equations, calibrated against a time series."""

"""Forecasts of a record from its own past, and their scores."""

"""Individuals in space."""

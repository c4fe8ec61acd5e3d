"""Patchy counts."""

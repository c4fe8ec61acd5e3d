"""Abundance that follows a system of differential equations."""

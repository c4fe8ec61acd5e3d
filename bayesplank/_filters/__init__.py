"""Algorithms that integrate a latent state out of a likelihood."""

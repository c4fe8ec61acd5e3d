"""The models. This layer knows nothing of display."""

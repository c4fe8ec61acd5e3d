"""Forward simulators. This layer knows nothing of fitting."""

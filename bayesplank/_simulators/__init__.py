"""Forward simulators."""

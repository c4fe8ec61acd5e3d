"""The lake Monte Carlo."""

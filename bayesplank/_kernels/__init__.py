"""Compiled array functions. This layer knows nothing of pandas, xarray or PyMC."""

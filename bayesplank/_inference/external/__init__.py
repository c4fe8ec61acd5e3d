"""Both ways of fitting, for a PyMC model that the user wrote."""

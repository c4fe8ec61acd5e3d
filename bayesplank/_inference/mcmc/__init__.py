"""The Bayesian path: priors, the PyMC model and the sampler."""

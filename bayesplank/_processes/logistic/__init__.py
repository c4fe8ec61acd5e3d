"""The stochastic logistic equation."""

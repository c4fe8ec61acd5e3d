"""The stochastic Gompertz equation."""

"""The stationary distribution of the stochastic logistic."""

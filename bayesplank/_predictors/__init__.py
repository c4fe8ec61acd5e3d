"""Parameters, their ranges and priors, and their values for each row."""

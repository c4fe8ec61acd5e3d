"""What ties compiled kernels to PyMC, on either of its stacks."""

"""Compiling and linking kernels, which are array functions that know nothing of tables."""

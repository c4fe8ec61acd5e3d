"""The classical path: optimising and profiling a likelihood."""

"""Systems of differential equations, from their text to their solution."""

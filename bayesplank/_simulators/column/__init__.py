"""The NPZD equations in a column of water."""

"""Filters for several populations, whose levels and parameters are slots."""

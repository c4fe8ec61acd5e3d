"""Births and deaths of single individuals."""

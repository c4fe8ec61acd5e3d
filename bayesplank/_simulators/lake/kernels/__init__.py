"""The lake's compiled steps."""

"""Growth that is driven by the environment, with or without process noise."""

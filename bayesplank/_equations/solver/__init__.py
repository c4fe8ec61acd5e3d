"""The compiled solver, with sensitivities."""

"""Parameters, simulation and stability."""

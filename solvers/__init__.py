"""The optimisation: formulation, algorithms and back ends."""

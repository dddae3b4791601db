"""Relight: co-simulation of supply restoration in distribution grids."""

"""Adapters that hand a compiled program to a solver."""

"""Observations, commands and the built-in controllers."""

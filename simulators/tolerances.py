"""How far a limit may be passed before the world acts. It then goes back to the limit itself."""

RATING_SHARE = 2e-4
VOLTAGE_PU = 2e-5
POWER_KW = 0.01
"""The least tolerance of any rating, and all that an empty or full battery allows."""
ENERGY_KWH = 0.005

"""The simulated world: grid, traffic and their mosaik wiring."""

"""The traffic simulator: trucks and crews on the roads."""

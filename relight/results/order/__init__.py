"""The switching order: what was done in a run, step by step, and what each step left."""

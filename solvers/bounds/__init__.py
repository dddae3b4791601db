"""A lower bound on the cost of any plan, from the whole trees that sources can feed."""

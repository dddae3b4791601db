"""Stages and their operations under the conditions of real grids, found forwards in time."""

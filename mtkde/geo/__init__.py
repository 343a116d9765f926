"""Coordinate systems, grids and the features of a place."""

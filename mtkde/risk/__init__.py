"""Joins geography, kernels and shrinkage into maps."""

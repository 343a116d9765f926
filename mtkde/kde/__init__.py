"""Kernels, their moments and their tuning, on plain arrays."""

"""Ranks, metrics and splits for held-out events, on plain arrays."""

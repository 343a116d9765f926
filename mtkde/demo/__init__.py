"""A synthetic town to try mtkde on."""

"""Geospatial risk maps for related groups with few events."""

"""Scans, geometries and grids, and what all other packages need."""

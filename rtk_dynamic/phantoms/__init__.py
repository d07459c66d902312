"""Simulated scans with a known answer. They share no code with the projectors."""

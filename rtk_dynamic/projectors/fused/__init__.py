"""Warp and projection in one compiled pass on the CPU."""

"""The beam and the panel: from what a scanner measures to line integrals at one energy, with a weight for each ray.

A constant that is marked as chosen was set with simulated scans in view. None was tuned on a real scanner.
"""

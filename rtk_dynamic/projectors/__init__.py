"""Projection through a moving volume: one interface, and its back ends."""

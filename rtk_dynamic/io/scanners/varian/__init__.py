"""Varian TrueBeam exports."""

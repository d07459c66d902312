"""Photon transport through water and bone, by Monte Carlo with forced detection."""

"""Exports of Elekta XVI."""

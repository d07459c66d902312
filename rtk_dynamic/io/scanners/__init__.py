"""Scans as scanners write them."""

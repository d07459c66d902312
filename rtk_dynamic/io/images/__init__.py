"""Volumes, fields and meshes."""

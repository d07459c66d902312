"""The space bases φ, one kind a file."""

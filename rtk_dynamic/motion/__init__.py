"""The motion type, its space bases and its time functions."""

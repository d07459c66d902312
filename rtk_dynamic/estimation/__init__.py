"""The motion, from projections and a volume."""

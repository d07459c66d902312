"""The volume, from projections and motion."""

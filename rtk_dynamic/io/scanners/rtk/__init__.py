"""Projections with RTK's geometry.xml."""

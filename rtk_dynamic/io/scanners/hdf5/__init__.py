"""Data Exchange and NXtomo files."""

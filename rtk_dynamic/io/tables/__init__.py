"""Points, signals and settings in text files."""

"""What is asked of a result."""

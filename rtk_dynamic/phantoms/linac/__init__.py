"""What a linac's imager measures of a phantom. It shares no code and no table with the corrections."""

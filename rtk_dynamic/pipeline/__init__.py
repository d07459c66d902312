"""The multiscale loop and its presets."""

"""The rtk-dynamic command."""

"""What a reconstruction stores."""

"""What a fit can tell, and how that is shown."""

"""What is independent: clusters, surveys and series."""

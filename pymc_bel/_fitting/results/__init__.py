"""What a fit returns, and how that is shown."""

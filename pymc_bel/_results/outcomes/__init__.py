"""What a fit of survival times, or of classes, tells of rows."""

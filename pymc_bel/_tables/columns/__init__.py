"""What a design's columns are to each other: terms, their span, and those left out."""

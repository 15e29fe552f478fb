"""From keywords and a design to draws, by one pipeline."""

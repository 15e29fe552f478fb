"""A posterior in the user's terms: average effects, contrasts and response curves."""

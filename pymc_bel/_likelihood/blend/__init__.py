"""The blended likelihood: each unit's variance, and the share of it that stays empirical."""

"""Rules, subsets, folds and paths."""

"""Fixed effects that a linear model absorbs, and the clusters that they suggest."""

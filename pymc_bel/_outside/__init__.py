"""Outside information: known figures, proxies, and instruments that may be invalid."""

"""Variable selection beside LassoCV and abess: simulated, real, wide, and with a focus."""

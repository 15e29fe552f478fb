"""Whether draws describe the posterior."""

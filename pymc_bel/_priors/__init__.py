"""One file for each prior. `table` lists them."""

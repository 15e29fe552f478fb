"""One file for each family. `table` lists them."""

"""One file for each family. `table` finds them."""

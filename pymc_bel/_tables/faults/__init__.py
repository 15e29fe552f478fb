"""What can be wrong with a design, with one file for each kind of fault."""

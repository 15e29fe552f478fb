"""Tables and formulas in, checked numeric designs out."""

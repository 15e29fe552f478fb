"""What is checked of a model block, before sampling and after."""

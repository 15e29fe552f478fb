"""The PyTensor layer: the Op and its back ends."""

"""A node's side of `msnet join` and `msnet leave`."""

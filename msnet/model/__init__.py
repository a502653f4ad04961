"""Addresses, directories, filters and the graph: values, and pure functions of them."""

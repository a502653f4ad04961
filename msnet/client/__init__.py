"""The library: how a program talks to a node."""

"""The implementation of `msnet invite`, `join` and `leave`."""

"""The node's side of a device: opening, pacing, parsing, and what it holds down."""

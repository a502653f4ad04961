"""The node's side of a device: opening, pacing, parsing, and its held notes."""

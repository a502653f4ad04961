"""The programs attached to a node, and the handlers of the node's own requests."""

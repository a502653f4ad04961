"""The typed requests that programs and other hosts send to a node, and its replies."""

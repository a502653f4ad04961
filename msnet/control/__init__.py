"""What programs and other hosts ask of a node, and what it answers, as typed messages."""

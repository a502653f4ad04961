"""A node as a real process: its clock, network, disk, signals and output."""

"""The web patchbay. It is a process of its own, and an ordinary program to the node."""

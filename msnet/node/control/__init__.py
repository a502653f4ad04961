"""The programs that are attached to a node, and the handlers of the requests that are its own."""

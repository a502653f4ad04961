"""The protocol machines on real sockets."""

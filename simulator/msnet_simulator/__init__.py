"""The protocol machines in virtual time: an 802.3 bus, and links with loss and jitter."""

"""ALSA's sequencer: one client, with all of a node's ports."""

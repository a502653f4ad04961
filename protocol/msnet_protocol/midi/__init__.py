"""MIDI itself: events, the byte stream, files, time code and MIDI 2.0 packets."""

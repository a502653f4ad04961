"""Standard MIDI Files: a reader that tolerates damage, and a writer for any other reader."""

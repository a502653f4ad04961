"""Network MIDI 2.0 over UDP, as host and as client. Start at `endpoint.Midi2Endpoint`."""

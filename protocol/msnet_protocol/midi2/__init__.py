"""Network MIDI 2.0 over UDP. `endpoint.Midi2Endpoint` is the machine, as both host and client."""

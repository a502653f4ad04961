"""RTP-MIDI (RFC 6295), with Apple's session protocol. `participant.Participant` is the machine."""

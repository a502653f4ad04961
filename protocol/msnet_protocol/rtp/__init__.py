"""RTP-MIDI (RFC 6295) with Apple's session protocol. Start at `participant.RtpEndpoint`."""

"""Units of time. A date or a duration is an integer count of microseconds."""

MS = 1_000
SECOND = 1_000_000
NEVER = 1 << 62
FULL_RATE_INTERVAL = 960  # between three-byte messages on a MIDI cable, at 3,125 bytes a second

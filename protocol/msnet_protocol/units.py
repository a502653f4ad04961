"""A date or a duration is an integer count of microseconds."""

MS = 1_000
SECOND = 1_000_000
NEVER = 1 << 62

"""The log on disk: what happened, and what was played."""

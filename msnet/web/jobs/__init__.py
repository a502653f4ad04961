"""Page commands that take several requests, or a long time."""

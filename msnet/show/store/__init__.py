"""This host's copy of the show, on disk and in step with the other hosts."""

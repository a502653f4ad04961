"""Ableton Link: the component, the clock that it sends, and the clock that it may follow."""

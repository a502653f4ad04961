"""The streams of dated events between two hosts."""

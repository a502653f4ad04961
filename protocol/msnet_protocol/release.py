"""The version of msnet. A node tells it to the others."""

VERSION = "2.0.0"

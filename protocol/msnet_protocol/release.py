"""The version of msnet, which a node announces to the others."""

VERSION = "2.0.0"

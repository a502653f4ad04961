"""Spares: a second source that is heard when its main fails."""

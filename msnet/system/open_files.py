"""The number of files and sockets that this process may have open."""

import contextlib
import sys

_WANTED = 10_240  # the most that macOS allows


def raise_limit() -> None:
    """Raise the limit. macOS starts with 256, less than a node's programs and devices take."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _WANTED if hard == resource.RLIM_INFINITY else min(_WANTED, hard)
        if 0 <= soft < wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))

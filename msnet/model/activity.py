"""Works out which clients are playing, from their event counters."""

Counts = dict[str, tuple[int, int]]  # the events that each client has sent and received


def active(earlier: Counts, later: Counts) -> tuple[list[str], list[str]]:
    """Return the clients that have sent between two counts, and those that have received."""
    if earlier == later:
        return [], []
    changed = [(address, new, earlier.get(address, (0, 0))) for address, new in later.items()]
    return (
        [address for address, new, old in changed if new[0] > old[0]],
        [address for address, new, old in changed if new[1] > old[1]],
    )

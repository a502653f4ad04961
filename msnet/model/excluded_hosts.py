"""Messages about a node that belongs to the studio and cannot play in it."""

from msnet.errors import printable

_EXPLANATIONS = {
    "same_name": (
        "two hosts have one name: the node at {address} is also called {detail}.",
        "Restart one of them with another --name. Letter case makes no difference.",
    ),
    "unreachable": (
        "{detail} at {address} does not answer: a firewall is in the way, "
        "or its node or its cable has failed.",
        "See that it runs. Allow UDP ports 21940 and 21941 (or the --port in use) "
        "on both machines.",
    ),
    "too_many_hosts": (
        "the node at {address} is turned away: the studio has 256 hosts, the limit.",
        "Split the studio with --studio.",
    ),
}


FAULTS = frozenset(_EXPLANATIONS)  # for any other reason, a node is only nearby


def explain(reason: str, address: str, detail: str) -> tuple[str, str]:
    """Return the cause and the remedy."""
    cause, remedy = _EXPLANATIONS[reason]
    return printable(cause.format(address=address, detail=detail)), remedy

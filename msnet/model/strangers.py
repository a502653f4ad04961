"""What to tell the user about a node that is heard but is not in the studio."""

from msnet.errors import printable

_EXPLANATIONS = {
    "other_studio": (
        "the node at {address} is in another studio, named {detail}.",
        "If it belongs here, give both the same --studio.",
    ),
    "other_version": (
        "the node at {address} speaks another protocol version.",
        "Upgrade msnet on the older machine.",
    ),
    "wrong_key": (
        "the node at {address} has a different studio key.",
        "Copy one key file to both machines, and pass it with --key-file.",
    ),
    "needs_key": (
        "the node at {address} uses a studio key, and this one has none.",
        "Copy its key file here, and pass it with --key-file.",
    ),
    "unsealed": (
        "the node at {address} has no studio key, and this one has.",
        "Copy this key file there, and pass it with --key-file.",
    ),
    "same_name": (
        "two hosts have one name: the node at {address} is also called {detail}.",
        "Restart one of them with another --name.",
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


def explain(reason: str, address: str, detail: str) -> tuple[str, str]:
    """The cause, and the remedy."""
    cause, remedy = _EXPLANATIONS[reason]
    return printable(cause.format(address=address, detail=detail)), remedy

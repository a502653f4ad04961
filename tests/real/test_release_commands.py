"""Today's node answers another host's commands as the release did."""

from msgspec.msgpack import decode

from tests.released import golden
from tests.released.conversation import converse
from tests.released.shapes import shape, trimmed

VOLATILE = {"stats", "open_load", "close_load"}  # counters, a random name, timing errors


def catalogue(components, model):
    """Components and settings may be added and help reworded, but a setting keeps its number."""
    by_name = {component["name"]: component for component in components}
    for old in model:
        new = by_name[old["name"]]
        settings = [setting | {"help": ""} for setting in new["settings"][: len(old["settings"])]]
        yield new | {"help": "", "settings": settings}


def test_each_released_call_gets_the_released_reply(studio):
    entries, node = golden("commands.json"), studio.machine("a")
    exchanges = converse(node, [bytes.fromhex(entry["call"]) for entry in entries])
    for entry, (call, reply) in zip(entries, exchanges, strict=True):
        new, old = decode(reply), decode(bytes.fromhex(entry["reply"]))
        assert (new[:2], new[3:]) == (old[:2], old[3:]), decode(call)
        if entry["command"] in VOLATILE:
            assert shape(old[2]) - shape(new[2]) == set(), decode(call)
        elif entry["command"] == "components":
            assert shape(old[2]) - shape(new[2]) == set()
            wanted = list(catalogue(old[2], old[2]))
            assert trimmed(list(catalogue(new[2], old[2])), wanted) == wanted
        else:
            assert (new, reply.hex()) == (old, entry["reply"]), decode(call)

    # Most replies are nil, so see that the calls also did their work.
    listing = node.msnet("list", "--all", "--json")
    assert trimmed(listing, wanted := golden("after_commands.json")) == wanted

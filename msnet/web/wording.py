"""The node's messages, reworded for a page, where commands and flags are of no use."""

import re

from msgspec import Struct
from msgspec.structs import replace

from msnet.model.address import unescape

_COMMAND_SYNTAX = re.compile(r"`|(^|\s)--[a-z]")
_PAGE_WORDS = {
    r", with `msnet undo \w+`": ", under History",
    r"\b[0-9a-f]{8} \[(.*?)\](?=[:. ])": "\u201c\\1\u201d",  # a change, with its id
    r"Run `msnet invite`( there)? again": r"Press Invite\1 again",
    r"Check what `msnet invite` shows": "Check the code on the other machine",
    r"`scene go (next|previous|\d+)`": r"The name \1",
}
_FIRST_WORD = re.compile(r"^(the|there|that|this|it|no|nothing|one|an?|both|cannot|connections) ")


def for_page(text: str) -> str:
    return readable(without_commands(text))


def readable(text: str) -> str:
    """Show names as they were typed, and connections with an arrow."""
    return unescape(text.replace(" -> ", " → "))


def without_commands(text: str) -> str:
    """Remove the advice that names a command or a flag, and begin with a capital."""
    for pattern, words in _PAGE_WORDS.items():
        text = re.sub(pattern, words, text)
    cause, *advice = re.split(r"(?<=[.?]) (?=[A-Z])", text)
    if _COMMAND_SYNTAX.search(cause):
        clauses = re.split(r"(?=[,:;] )", cause)
        cause = "".join([clauses[0], *(c for c in clauses[1:] if not _COMMAND_SYNTAX.search(c))])
        cause = cause.rstrip(".") + "."
    kept = [sentence for sentence in advice if not _COMMAND_SYNTAX.search(sentence)]
    return _FIRST_WORD.sub(lambda found: found[0].capitalize(), " ".join([cause, *kept]))


def reply_for_page(reply: object) -> object:
    """Reword a reply's `problems` and `notes`. A plain list of texts holds problems too."""
    if isinstance(reply, list) and reply and isinstance(reply[0], str):
        return [*map(for_page, reply)]
    if not isinstance(reply, Struct):
        return reply
    names = {"problems", "notes"}.intersection(reply.__struct_fields__)
    return replace(reply, **{name: [*map(for_page, getattr(reply, name) or ())] for name in names})

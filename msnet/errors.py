"""The errors that users see, and helpers for their messages."""

import re
from collections.abc import Iterable, Sequence

# Python calls these unprintable: the joiners in emoji and in Persian or Indian words, the tags of
# a flag, and any emoji that is newer than itself.
_GLYPH_PARTS = re.compile(
    "(?<=[^\0-\u05ff\u2000-\u206f])[\u200c\u200d]"
    "|\U0001f3f4[\U000e0020-\U000e007e]{1,7}\U000e007f|[\U0001f000-\U0001faff]"
)


class MsnetError(Exception):
    """A request failed. The message names the cause and the way out."""


class NodeGone(MsnetError):
    """No node is running, or it has stopped."""


class QueueFull(MsnetError):
    """A queue has reached its limit, and the event was not taken."""


class RemediableError(MsnetError):
    """An error that keeps its cause apart from its remedy, so that either can be reworded."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}. {remedy}".strip())
        self.cause, self.remedy = cause, remedy


def raise_problems(problems: Iterable[str], done: str) -> None:
    """Raise one error that lists the problems, if any, of work that has gone on past them."""
    if listed := "; ".join(dict.fromkeys(problem.removesuffix(".") for problem in problems)):
        raise MsnetError(f"{listed}. The rest is {done}.")


def closest(word: str, choices: Iterable[str]) -> str | None:
    import difflib

    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.7)
    return by_folded[close[0]] if close else None


def first_of(items: Sequence[object], limit: int) -> str:
    """List the first items, and say how many more there are."""
    more = f", and {len(items) - limit} more" * (len(items) > limit)
    return ", ".join(map(str, items[:limit])) + more


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a hint to append to a message, with its leading space; empty if nothing is close."""
    close = closest(word, choices)
    return f" Did you mean {close}?" if close else ""


def is_printable(text: str) -> bool:
    """Return whether a person can see all of the text."""
    return text.isprintable() or _GLYPH_PARTS.sub("", text).isprintable()


def printable(text: str, fill: str = "") -> str:
    """Escape or replace anything in untrusted text that a terminal would obey."""
    if text.isprintable():
        return text
    seen = {place for found in _GLYPH_PARTS.finditer(text) for place in range(*found.span())}
    return "".join(
        c if c.isprintable() or place in seen else fill or c.encode("unicode_escape").decode()
        for place, c in enumerate(text)
    )

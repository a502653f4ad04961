"""Parses numbers, notes and times as people type them. Each parser raises ValueError."""

import re

from msnet_protocol.units import SECOND

NOTE = r"[a-gA-G][#b♯♭]?-?[0-9]|[0-9]{1,9}"
MAX_POSITION = 864_000.0  # seconds
_PITCHES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "b": -1, "♭": -1}
_AMOUNT = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"


def parse_numbers(text: str, low: int, high: int) -> list[int]:
    """Parse a list such as `1,3,10-12`."""
    numbers: list[int] = []
    for item in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", item)
        if found and found[2] and int(found[1]) > int(found[2]):
            raise ValueError(f"{item.strip()} is upside down. Write {found[2]}-{found[1]}.")
        if not found or not low <= int(found[1]) <= int(found[2] or found[1]) <= high:
            raise ValueError(
                f"{item.strip()!r} is not a number from {low} to {high}, or a range of them."
            )
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers


def note_name(note: int) -> str:
    return f"{_PITCHES[note % 12]}{note // 12 - 1}"


def parse_note(text: str) -> int:
    """Parse a note number, or a name with C4 as 60."""
    word, note = text.strip(), -1
    if found := re.fullmatch(r"([a-gA-G])([#b♯♭]?)(-?[0-9])", word):
        note = _PITCHES.index(found[1].upper()) + _ACCIDENTALS[found[2]] + 12 * (int(found[3]) + 1)
    elif re.fullmatch(NOTE, word):
        note = int(word)
    if not 0 <= note <= 127:
        raise ValueError(f"{word[:20]!r} is not a note from C-1 to G9, or from 0 to 127.")
    return note


def parse_note_range(text: str) -> range:
    """Parse a range such as `C2-B3`, `60-72` or `C4`."""
    if not (found := re.fullmatch(rf"\s*({NOTE})\s*(?:(?:-|\u2013|\.\.)\s*({NOTE})\s*)?", text)):
        raise ValueError("it is a note, or a range such as C2-B3.")
    low, high = parse_note(found[1]), parse_note(found[2] or found[1])
    if low > high:
        raise ValueError(f"it is upside down. Write {found[2]}-{found[1]}.")
    return range(low, high + 1)


def parse_decimal(text: str) -> float:
    """Parse `1.5` or `1,5`. Refuse `1,500`, which could mean two things."""
    return float(re.sub(r",(?=[0-9]{1,2}\s*$)", ".", text))


def parse_time(text: str, unit: int) -> float:
    """Parse a duration into `unit`s, which is also what a bare number counts."""
    word = re.sub(r",(?=[0-9]{1,2}(?![0-9]))", ".", text.strip().lower().replace(" and ", " "))
    try:
        if not re.fullmatch(rf"[-+]?(?:{_AMOUNT}\s*[a-zµ]+,?\s*){{1,6}}", word):
            return float(word)
        if word.endswith(("us", "µs")):
            return round(float(word[:-2]) / unit, 9)
        import pytimeparse2

        seconds = pytimeparse2.parse(" ".join(word.split()), raise_exception=True)
        if not isinstance(seconds, int | float):
            raise ValueError
        return round(seconds * SECOND / unit, 9)
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:20]!r} is not a time, such as 80ms or 1.5s.") from None


def parse_position(text: str) -> float:
    """Parse `90`, `1.5min`, `1:30` or `1:02:03.5` into seconds."""
    pattern = r"\s*(?:([0-9]{1,4}):(?=[0-5]?[0-9]:))?([0-9]{1,4}):([0-5][0-9](?:[.,][0-9]*)?)\s*"
    if found := re.fullmatch(pattern, text):
        return 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3].replace(",", "."))
    try:
        return parse_time(text, SECOND)
    except ValueError:
        raise ValueError(f"{text[:20]!r} is not a position, such as 90s or 1:30.") from None

"""Lists of numbers as people type them."""

import re


def parse_numbers(text: str, low: int, high: int) -> list[int]:
    """A list such as `1,3,10-12`."""
    numbers: list[int] = []
    for item in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", item)
        if not found or not low <= int(found[1]) <= int(found[2] or found[1]) <= high:
            raise ValueError(
                f"{item.strip()!r} is not a number from {low} to {high}, or a range of them."
            )
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers

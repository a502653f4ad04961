"""Times of day, as people type and read them. Inside, they are microseconds since 1970."""

import re
from datetime import UTC, datetime, timedelta

from msnet.model.numbers import parse_time
from msnet_protocol.units import SECOND

_EPOCH = datetime.fromtimestamp(0, UTC)
_MICROSECOND = timedelta(microseconds=1)
_LATEST = 2**55  # in the year 3111


def local_time(time: int) -> datetime:
    return (_EPOCH + max(0, min(time, _LATEST)) * _MICROSECOND).astimezone()


def iso_time(time: int) -> str:
    return local_time(time).isoformat(timespec="microseconds")


def parse_time_of_day(text: str, now: int) -> int:
    """Parse the last `21:30`, a date and time, or a time ago. Raise ValueError if it is none."""
    word = text.strip().removesuffix("ago").strip()
    try:
        if found := re.fullmatch("([0-9]{1,2})(:[0-9].*)", word):
            today = local_time(now).date()
            days = (today, today - timedelta(days=1))
            times = [_read(f"{day}T{found[1]:0>2}{found[2]}") for day in days]
            return times[0] if times[0] <= now + 60 * SECOND else times[1]
        if re.match("[0-9]{4}-", word):
            return _read(word.upper())
        if not word[-1:].isalpha():
            raise ValueError
        return max(0, now - round(abs(parse_time(word, 1))))
    except (ValueError, OverflowError, OSError):
        raise ValueError(
            f"{text[:40]!r} is not a time, such as 21:30, 2026-06-21T21:30:15 or 10min (ago)."
        ) from None


def _read(iso: str) -> int:
    return min((datetime.fromisoformat(iso).astimezone() - _EPOCH) // _MICROSECOND, _LATEST)

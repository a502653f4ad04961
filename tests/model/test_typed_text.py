import pytest

from msnet import MS, SECOND, MsnetError
from msnet.errors import printable
from msnet.model.address import checked_name
from msnet.model.numbers import parse_time
from msnet.model.times import parse_time_of_day

TIMES = {
    "1h30min": 5400, "1 h 30 min": 5400, "10 minutes": 600, "90sec": 90, "1,5 Hours": 5400,
    "1 hour and 5 mins": 3900, "2 days": 172_800, "0.5ms": 0.0005, "250us": 0.00025, "2m": 120,
}  # fmt: skip


@pytest.mark.parametrize(("text", "seconds"), TIMES.items())
def test_a_duration_is_read_as_people_type_it(text, seconds):
    assert parse_time(text, SECOND) == seconds
    assert parse_time(text, MS) == seconds * 1000
    assert parse_time_of_day(f"{text} ago", 10**12) == 10**12 - seconds * SECOND


@pytest.mark.parametrize(
    "text", ["1.2.3s", "1,500s", "s", "1h30", "5 apples", "1:30s", "1s 1us", ""]
)
def test_an_unclear_duration_is_refused(text):
    with pytest.raises(ValueError, match="not a time"):
        parse_time(text, MS)


@pytest.mark.parametrize(
    "name",
    [
        "\U0001f469\u200d\U0001f3a4",
        "\U0001f3f3\ufe0f\u200d\U0001f308",
        "\U0001f3f4\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f",
        "\u0645\u06cc\u200c\u0634\u0648\u062f",
        "\U0001fa87",
    ],
)
def test_a_name_may_hold_joined_signs(name):
    assert checked_name(name) == printable(name) == name


@pytest.mark.parametrize("name", ["a\u200db", "\u200d", "a\u202eb", "a\U000e0067", "a\u200b"])
def test_a_name_may_hide_nothing(name):
    with pytest.raises(MsnetError, match="invisible"):
        checked_name(name)

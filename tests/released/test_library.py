"""Whatever a program could call in the release, it can still call in the same way."""

import pytest

from tests.released import golden
from tests.released.surface import library

RELEASED = golden("library.json")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


@pytest.fixture(scope="module")
def today():
    return library()


def as_called(parameters):
    """A caller never sees the names of *arguments and **options."""
    return [(None if kind.startswith("VAR") else name, kind, d) for name, kind, d in parameters]


def positional(parameters):
    return [parameter for parameter in parameters if parameter[1] in POSITIONAL]


@pytest.mark.parametrize("name", RELEASED)
def test_a_public_name_is_used_as_before(today, name):
    old, new = RELEASED[name], today[name]
    if "bases" in old:
        assert set(old["bases"]) <= set(new["bases"])
    elif "parameters" in old:
        assert new["is_async"] == old["is_async"]
        before, now = as_called(old["parameters"]), as_called(new["parameters"])
        assert set(before) - set(now) == set()
        assert positional(now)[: len(positional(before))] == positional(before)
        assert [n for n, _, default in set(now) - set(before) if n and default is None] == []
    else:
        assert new == old

"""Whatever could be typed at the release still means the same."""

import math

import pytest

from msnet.system.config import FORMER_CHOICES
from tests.released import golden
from tests.released.surface import command_line

RELEASED = golden("command_line.json")


@pytest.fixture(scope="module")
def today():
    return command_line()


@pytest.mark.parametrize("command", RELEASED)
def test_a_command_takes_all_that_it_took(today, command):
    for name, old in RELEASED[command].items():
        new = today[command][name]
        for key in ("nargs", "default", "is_flag"):
            assert new.get(key) == old.get(key), (name, key)
        for key in old.keys() & {"multiple", "envvar"}:
            assert new.get(key) == old[key], (name, key)
        assert new.get("min", -math.inf) <= old.get("min", -math.inf), name
        assert new.get("max", math.inf) >= old.get("max", math.inf), name
        if "choices" in new:
            assert "choices" in old, name
            assert {*new["choices"], *FORMER_CHOICES} >= set(old["choices"]), name


@pytest.mark.parametrize("command", RELEASED)
def test_a_command_demands_nothing_new(today, command):
    def required(parameters):
        return {name for name, parameter in parameters.items() if parameter.get("required")}

    assert required(today[command]) <= required(RELEASED[command])

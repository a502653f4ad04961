"""What `msnet bridge add` refuses before it asks a node."""

import click
import pytest

from msnet.cli import msnet
from msnet.drivers.bridges.invitees import InvitedPeerResolver


def usage_error(*words):
    with pytest.raises(click.UsageError) as raised:
        msnet(["bridge", "add", *words], standalone_mode=False)
    return raised.value.format_message()


@pytest.mark.parametrize("kind", ["rtp", "midi2"])
@pytest.mark.parametrize("invite", ["", "192.168.1.300", "192.168.1.300:5004"])
def test_an_impossible_invite_is_a_usage_error(kind, invite):
    message = usage_error(kind, "desk", "--invite", invite)
    assert message == f"Invalid value for '--invite': '{invite}' is neither an address nor a name."


def test_an_impossible_invite_in_the_configuration_does_not_stop_the_node():
    assert InvitedPeerResolver(["192.168.1.300"], 5004).addresses == {"192.168.1.300": None}


def test_a_mistyped_kind_gets_a_suggestion():
    assert "Did you mean rtp?" in usage_error("rtpp", "desk")

import pytest

from msnet import MsnetError
from msnet.control.requests.drivers import MirrorPortsRequest
from msnet.system import abilities


def test_a_host_that_can_make_no_port_says_what_to_do_and_stores_nothing(studio, a):
    """Under Wine, this is Windows' answer."""
    studio.plug("b:synth")
    words = "--midi none" if abilities.HAS_VIRTUAL_PORTS else "loopback port for each instrument"
    with pytest.raises(MsnetError, match=words):
        a.ask(MirrorPortsRequest(["b:"]))
    assert (a.patch(), a.history()) == ([], [])

"""What msnet does for a driver that uses only the public interface."""

import errno
import json

import pytest

from msnet import MS, SECOND
from msnet.drivers.manager import with_admitted


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyError("a bug")])
def test_an_event_that_a_driver_fails_to_write_is_counted(studio, a, error, caplog):
    keys, synth = studio.patched("a:synth")

    def fail(raw):
        raise error

    synth.on_hear = fail
    keys.play("c0 05", wait=100 * MS)
    assert a.node.kernel.context.dropped["device_unavailable"] == 1
    studio.run(SECOND)
    assert error.args[-1] in caplog.text
    caplog.clear()
    synth.on_hear = lambda raw: None
    studio.run(5 * SECOND)
    keys.play("c0 06", wait=100 * MS)
    assert synth.hex.endswith("c0 06")


def test_a_peer_that_has_just_been_admitted_is_on_the_disk(studio, a):
    a.loop.enter(a.node.drivers.store.update_at_once, with_admitted("net", ["Rosa"]))
    studio.run(20 * MS)
    assert json.loads((a.folder / "state.json").read_text())["admitted"] == {"net": ["Rosa"]}

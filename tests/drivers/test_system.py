"""Naming of ALSA devices. The sequencer itself is stood in for: no test machine has one."""

from msnet.drivers.manager import DriverManager
from msnet.drivers.midi.devices import SystemMidi
from msnet.drivers.midi.rtmidi import describe_port
from msnet.node.store import Store
from msnet.system.config import Config
from msnet.system.disk import Disk
from tests.rig.virtual import Kernels


class Sequencer:
    max_event_bytes = None

    def __init__(self, *keys):
        self.keys = keys

    async def scan(self):
        return [describe_port(key, True, True, is_jack=False) for key in self.keys]


async def names_after_start(tmp_path, *keys):
    store = Store("a", tmp_path / "state.json", disk := Disk())
    midi = SystemMidi(DriverManager(Kernels().a, Config(), store, disk, tmp_path))
    midi.system = Sequencer(*keys)
    await midi._refresh()
    await store.close()
    disk.close()
    return {port.key: plug.slot.name for port, plug in midi._devices.items()}


async def test_identical_devices_keep_their_names_across_restarts(tmp_path):
    first, second = "Keys:Keys MIDI 1 20:0", "Keys:Keys MIDI 1 24:0"
    names = {first: "Keys%3AKeys MIDI 1", second: "Keys%3AKeys MIDI 1 #2"}
    assert await names_after_start(tmp_path, first, second) == names
    assert await names_after_start(tmp_path, second, first) == names
    assert await names_after_start(tmp_path, second) == {second: names[second]}


async def test_a_device_keeps_its_name_when_alsa_renumbers_it(tmp_path):
    assert list((await names_after_start(tmp_path, "A/B\x1b 28:0")).values()) == ["A%2FB"]
    assert list((await names_after_start(tmp_path, "A/B\x1b 32:0")).values()) == ["A%2FB"]


def test_only_hardware_is_paced():
    assert [describe_port(key, True, True, False).is_hardware for key in ("x 20:0", "x 128:0")] == [
        True,
        False,
    ]

"""Makes ports of the two lists of names that RtMidi gives."""

import re
from collections import Counter
from collections.abc import Callable

from msnet.drivers.devices.system import FIRST_ALSA_PROGRAM, SystemPort, alsa_label

_ALSA_NUMBERS = re.compile(r" (\d+):\d+$")
_WINDOWS_NUMBER = re.compile(r" \d+$")  # its place in the list, which differs for in and out
# macOS translates the names of its own.
_SOFTWARE = re.compile(
    r"(?<![a-z])IAC(?![a-z])|^(Network|Netzwerk|Réseau|Rete|Netwerk|ネットワーク) "
    r"|^Microsoft (GS|MIDI) |loopMIDI|LoopBe|loopback|virtual",
    re.IGNORECASE,
)

IsVirtual = Callable[[int, bool], bool]  # by its place in the list of senders, or of receivers


def keys_of(names: list[str], api: str) -> list[str]:
    """Return a key for each name, the same in both lists. Equal names are paired in order."""
    seen, keys = Counter[str](), []
    for whole in names:
        name = _WINDOWS_NUMBER.sub("", whole) if api == "winmm" else whole
        seen[name] += 1
        keys.append(name if seen[name] == 1 or not name else f"{name}\n{seen[name]}")
    return keys


def name_in(key: str) -> str:
    return key.partition("\n")[0]


def as_coremidi_lists(name: str) -> set[str]:
    """Return the forms in which CoreMIDI may list a name: RtMidi passes UTF-8 to it as ASCII."""
    return {name, *(name.encode().decode(each) for each in ("latin-1", "mac-roman"))}


def ports_of(
    senders: list[str], receivers: list[str], api: str, is_virtual: IsVirtual
) -> list[SystemPort]:
    """Return a port for each key in `senders` or `receivers`."""
    ports = []
    for key in filter(None, dict.fromkeys(senders + receivers)):
        sends, name, label = key in senders, name_in(key), ""
        if api == "alsa" and (numbers := _ALSA_NUMBERS.search(key)):  # they change at a replug
            name, is_hardware = key[: numbers.start()], int(numbers[1]) < FIRST_ALSA_PROGRAM
            label = alsa_label(*name.partition(":")[::2])
        else:
            place = (senders if sends else receivers).index(key)
            is_hardware = not (_SOFTWARE.search(name) or is_virtual(place, sends))
        ports.append(SystemPort(key, name, sends, key in receivers, is_hardware, label))
    return ports

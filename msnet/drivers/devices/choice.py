"""Opens the MIDI system that the configuration asks for."""

from msnet.drivers.device import DeviceError
from msnet.drivers.devices import jack, rtmidi
from msnet.drivers.devices.alsa import presence
from msnet.drivers.devices.system import MidiBackend, SystemPort
from msnet.drivers.manager import DriverManager
from msnet.system import abilities

_OWN_PREFIX = "msnet-"
_MAX_CLIENT_NAME_BYTES = 50


def is_node_port(port: SystemPort) -> bool:
    """Return whether a port is an msnet node's own. ALSA and JACK name a port `client:port`."""
    return port.key.startswith(_OWN_PREFIX) and ":" in port.key


async def open_system(manager: DriverManager) -> MidiBackend:
    """Open the configured MIDI system, or raise DeviceError."""
    choice, whole_name = manager.config.midi, f"{_OWN_PREFIX}{manager.router.host}"
    name = whole_name.encode()[:_MAX_CLIENT_NAME_BYTES].decode(errors="ignore")
    if ("alsa" in choice and not abilities.HAS_ALSA) or (
        choice == "jack" and not abilities.CAN_WATCH_FILES
    ):
        raise DeviceError(f"{choice} does not run on {abilities.NAME}", "Leave out --midi.")
    if choice == "auto" and abilities.HAS_ALSA:
        choice = "alsa" if presence.exists() else "jack"
        if choice == "jack" and not jack.may_be_running():
            raise DeviceError(
                "there is no ALSA sequencer and no JACK server",
                "Run `sudo modprobe snd-seq`, or start JACK.",
            )
    if choice == "jack" and not jack.may_be_running():
        raise DeviceError("no JACK server is running", "Start JACK or load ALSA.")
    if "alsa" in choice:
        presence.check()
    if choice == "jack":
        return await jack.JackMidiBackend.open(name, manager.config.realtime == "on")
    if choice != "alsa":
        return rtmidi.RtMidiBackend(name, choice)
    try:
        from msnet.drivers.devices.alsa.system import AlsaMidiBackend
    except (ImportError, OSError) as error:
        raise DeviceError(
            f"ALSA's library does not load ({error})", "Install libasound2."
        ) from None
    return AlsaMidiBackend(name, manager.router.kernel.context, manager.pace_of)

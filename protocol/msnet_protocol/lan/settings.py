"""The settings of a host, and the latency profiles."""

from dataclasses import dataclass

from msnet_protocol.units import MS

MAX_NAME_BYTES = 63  # of a host or a studio


@dataclass(frozen=True)
class LatencyProfile:
    """A choice of delay. An event dated t leaves by t + `group`, and plays at t + `delay`."""

    group: int = 50 * MS
    compensation: int = 30 * MS
    follows_jitter: bool = False

    @property
    def delay(self) -> int:
        return self.group + self.compensation


PROFILES = {
    "classic": LatencyProfile(),
    "live": LatencyProfile(0, 3 * MS),
    "auto": LatencyProfile(0, 30 * MS, follows_jitter=True),
    "direct": LatencyProfile(0, 0),
}
# Each profile has its own stream, or lane, so that none waits for another. Lane 0 has the node's.
LANES = ("", "classic", "live", "auto", "direct")


@dataclass(frozen=True)
class HostProtocolSettings:
    name: str
    studio: str = "default"
    profile: LatencyProfile = PROFILES["classic"]
    repair: bool = True
    key: bytes | None = None


def is_name(text: str) -> bool:
    """Return whether a text from the network can name a host, a studio or a release."""
    return 0 < len(text.encode()) <= MAX_NAME_BYTES and text.isprintable()

"""What a host is told when it starts."""

from dataclasses import dataclass

from msnet_protocol.units import MS

MAX_NAME_BYTES = 63  # of a host or a studio


@dataclass(frozen=True)
class Profile:
    """An event dated t leaves by t + `group`, and plays at t + `group` + `compensation`."""

    group: int = 50 * MS
    compensation: int = 30 * MS
    follows_jitter: bool = False

    @property
    def delay(self) -> int:
        return self.group + self.compensation


PROFILES = {
    "classic": Profile(),
    "live": Profile(0, 3 * MS),
    "auto": Profile(0, 30 * MS, follows_jitter=True),
    "direct": Profile(0, 0),
}
# Each is a stream of its own, so that none waits for another. Lane 0 has the node's own profile.
LANES = ("", "classic", "live", "auto", "direct")


@dataclass(frozen=True)
class HostSettings:
    name: str
    studio: str = "default"
    profile: Profile = PROFILES["classic"]
    repair: bool = True
    key: bytes | None = None


def is_name(text: str) -> bool:
    """Whether a text from the network can be the name of a host, a studio or a release."""
    return 0 < len(text.encode()) <= MAX_NAME_BYTES and text.isprintable()

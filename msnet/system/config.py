"""A node's configuration: flags over config.toml over defaults."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from msnet.errors import MsnetError, did_you_mean, printable
from msnet.model.address import checked_name
from msnet.model.tables import Table, format_value, normalize_keys
from msnet.system import default_name, files, toml
from msnet_protocol.lan.settings import (
    MAX_NAME_BYTES,
    PROFILES,
    HostProtocolSettings,
    LatencyProfile,
)
from msnet_protocol.lan.wire import DEFAULT_PORT
from msnet_protocol.units import MS

MAX_CONFIG_BYTES = 2**20
CHOICES = {
    "transport": ("udp", "ethernet"),
    "profile": tuple(PROFILES),
    "repair": ("on", "off"),
    "midi": ("auto", "alsa", "jack", "rtmidi-alsa", "none"),
    "realtime": ("on", "off"),
    "log_events": ("on", "off"),
    "open": ("on", "off"),
}
FORMER_CHOICES = {"rtmidi-jack": "jack"}  # as a config.toml or an installed service may have it
RANGES = {
    "port": (0, 65535),
    "group_ms": (0, 1000),
    "compensation_ms": (0, 2000),
    "pace": (0, 10_000_000),
    "sysex_gap_ms": (0, 10_000),
    "log_mb": (1, 100_000),
}


class NodeConfig(msgspec.Struct, frozen=True):
    name: str = ""
    studio: str = "default"
    interface: list[str] = []
    port: int | None = None
    peer: list[str] = []
    transport: str = "udp"
    profile: str = "classic"
    group_ms: float | None = None
    compensation_ms: float | None = None
    repair: str = "on"
    midi: str = "auto"
    key_file: str | None = None
    open: str = "off"
    realtime: str = "on"
    pace: int = 3125  # bytes a second to hardware; 0 switches pacing off
    sysex_gap_ms: float = 20
    log_events: str = "off"
    log_mb: int = 64
    device_pace: dict[str, int] = {}
    drivers: dict[str, Table] = {}

    @property
    def uses_machine_key(self) -> bool:
        return not self.key_file and self.open == "off"

    @property
    def peers(self) -> list[tuple[str, int]]:
        return [parse_endpoint(each, DEFAULT_PORT) for each in self.peer]

    def settings(self) -> HostProtocolSettings:
        """Return the protocol's settings, with the key from `key_file` if there is one."""
        base = PROFILES[self.profile]
        profile = LatencyProfile(
            base.group if self.group_ms is None else round(self.group_ms * MS),
            base.compensation if self.compensation_ms is None else round(self.compensation_ms * MS),
            base.follows_jitter,
        )
        if not profile.delay and self.profile != "direct":  # on the wire, no delay means `direct`
            profile = LatencyProfile(0, 1, base.follows_jitter)
        key = read_key(Path(self.key_file)) if self.key_file else None
        return HostProtocolSettings(self.name, self.studio, profile, self.repair == "on", key)


def load(
    path: Path | None,
    flags: dict[str, Any],
    make_default_name: Callable[[], str] = default_name.from_hostname,
) -> NodeConfig:
    """Read config.toml and apply the flags over it. A flag that is None or empty was not given."""
    table = toml.decode(files.read_bytes(path, MAX_CONFIG_BYTES), path) if path else {}
    stored = _checked(table, str(path)) if path else {}
    if path and stored.get("key_file"):
        stored["key_file"] = str(path.parent / Path(stored["key_file"]).expanduser())
    given = _checked({k: v for k, v in flags.items() if v is not None and v != ()}, "options")
    values = stored | given
    if values.get("key_file") and values.get("open") == "on":
        raise MsnetError("a node cannot be open and have a key file. Leave out one of them.")
    return msgspec.convert(values | {"name": values.get("name") or make_default_name()}, NodeConfig)


def _checked(table: dict[str, Any], place: str) -> dict[str, Any]:
    values: dict[str, Any] = normalize_keys(table, NodeConfig.__struct_fields__, place)
    try:
        values = {key: _normalised(key, value) for key, value in values.items()}
        config = msgspec.convert(values, NodeConfig, strict=False)
    except (msgspec.ValidationError, MsnetError) as error:
        raise MsnetError(f"{place}: {printable(str(error)).replace('`$.', '`')}") from None
    for key, (low, high) in RANGES.items():
        if (value := getattr(config, key)) is not None and not low <= value <= high:
            raise MsnetError(
                f"{place}: {key} {value} is out of range: it goes from {low} to {high}."
            )
    if any(not 0 <= pace <= RANGES["pace"][1] for pace in config.device_pace.values()):
        raise MsnetError(f"{place}: a device_pace goes from 0 to {RANGES['pace'][1]}.")
    return {key: getattr(config, key) for key in values}


def _normalised(key: str, value: Any) -> Any:
    if key in CHOICES:
        word = format_value(value).lower()
        word = FORMER_CHOICES.get(word, word)
        if word not in CHOICES[key]:
            choices = ", ".join(CHOICES[key])
            raise MsnetError(
                f"{key} is one of {choices}, not {word}.{did_you_mean(word, CHOICES[key])}"
            )
        return word
    if key in ("interface", "peer"):
        items = value if isinstance(value, list | tuple) else [value]
        return [str(item).strip() for item in items]
    if key in ("name", "studio"):
        if not str(value).strip():
            raise MsnetError(f"{key} is empty. Give one, or leave it out.")
        return short_name(key, str(value).casefold() if key == "studio" else str(value))
    if key == "key_file" and re.search(r"[\b\t\n\f\r]", str(value)):
        raise MsnetError("put a key_file with backslashes in single quotes: 'C:\\so'.")
    if key == "pace" and str(value).lower() in ("off", "false"):
        return 0
    return str(value) if isinstance(value, Path) else value


def short_name(what: str, text: str) -> str:
    """Return the checked name of a host or a studio."""
    name = checked_name(text)
    if re.search("[:/%]", name) or len(name.encode()) > MAX_NAME_BYTES:
        raise MsnetError(f"{what} {name} must be at most {MAX_NAME_BYTES} bytes, without : / or %.")
    if not name.isprintable():
        raise MsnetError(f"{what} {name} holds a joined or very new emoji. Choose another.")
    return name


def parse_endpoint(text: str, default_port: int) -> tuple[str, int]:
    """Parse `HOST`, `HOST:PORT`, an IPv6 address, or `[IPV6]:PORT`."""
    text = text.strip()
    if text.count(":") > 1 and not text.startswith("["):
        text = f"[{text}]"
    found = re.fullmatch(r"(?:\[([\w:.%-]+)\]|([\w.-]+))(?::([0-9]{1,5}))?", text)
    if not found or not 0 < int(found[3] or default_port) < 65536:
        raise MsnetError(
            f"{printable(text)} is not an address. Write HOST:PORT, with a port from 1 to 65535."
        )
    return found[1] or found[2], int(found[3] or default_port)


def new_key_text() -> str:
    import secrets

    return f"msnet-key-1 {secrets.token_hex(32)}\n"


def read_key(path: Path) -> bytes:
    text = re.sub(r"#.*|\s", "", files.read_user_text(path, 4096)).lower()
    found = re.fullmatch("msnet-key-1([0-9a-f]{64})", text)
    if not found:
        raise MsnetError(
            f"{path} is not a whole studio key. Copy it again, or run `msnet key new`."
        )
    return bytes.fromhex(found[1])

"""The profiles that a connection may name."""

from msnet.errors import MsnetError, printable
from msnet_protocol.lan.settings import PROFILES


def check_profile(name: str) -> None:
    if name not in PROFILES:
        raise MsnetError(f"no profile is named {printable(name)}. They are: {', '.join(PROFILES)}.")

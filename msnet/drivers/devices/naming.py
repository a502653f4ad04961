"""Gives each of the system's ports its name in the studio.

Identical devices get a number. Once they have been seen together, each is remembered by its serial
number, else by its socket, else by what the system calls it. An unknown device may stand in for one
that is away, until that returns.
"""

import itertools
import re
from collections import Counter
from collections.abc import Container

from msnet.drivers.devices.system import SystemPort
from msnet.model.address import escape, sanitized_name

MAX_REMEMBERED = 1024
_SERIAL, _STAND_IN = "\nserial ", "\nstand-in"

Names = dict[SystemPort, str]


def plain_name(port: SystemPort) -> str:
    return escape(sanitized_name(without_pid(port.name, port.pid)))


def name_with_pid(port: SystemPort) -> str:
    return escape(sanitized_name(port.name)) if port.pid else ""


def label_of(port: SystemPort, name: str) -> str:
    number = re.search(r" #\d+$", name) if name != plain_name(port) else None
    label = sanitized_name(without_pid(port.label or port.name, port.pid))
    return label + (number[0] if number else "")


def without_pid(text: str, pid: int) -> str:
    """Strip the pid, as from "FLUID Synth (412):Synth input port (412:0)", "X-412", "X [412]"."""
    if not pid:
        return text
    text = re.sub(rf"\({pid}:([1-9]\d*)\)", r"(\1)", text)
    return re.sub(rf" ?[(\[]{pid}(:0)?[)\]]|[ _-]?(?<!\d){pid}(?!\d)", "", text) or text


def names_with_pids(ports: list[SystemPort], current: Names, patched: set[str]) -> Names:
    """Return the programs that get a name with a pid, as in version 1.0, because it is patched.

    Such a name goes to the same process if it still runs, or else to an unpatched one of its kind.
    """
    programs = [port for port in ports if port.pid]
    names = {port: name_with_pid(port) for port in programs if name_with_pid(port) in patched}
    free = patched - {*names.values()}
    for port in sorted(programs, key=lambda port: current.get(port) not in free):
        parts = name_with_pid(port).split(str(port.pid))
        pattern = re.compile(r"\d+".join(map(re.escape, parts)))
        wanted = [current.get(port), plain_name(port), *sorted(filter(pattern.fullmatch, free))]
        if port not in names and (name := next((n for n in wanted if n and n in free), None)):
            free.remove(name)
            if pattern.fullmatch(name):
                names[port] = name
    return names


def assign(
    ports: list[SystemPort],
    current: Names,
    remembered: dict[str, str],
    taken: Container[str],
    patched: set[str],
) -> Names:
    """Return a name for each port. `taken` holds the names of all that is not a device."""
    names: Names = {}
    given: set[str] = set()

    def give(port: SystemPort, name: str | None) -> None:
        if name and port not in names and name not in given and name not in taken:
            names[port] = name
            given.add(name)

    for port, name in names_with_pids(ports, current, patched).items():
        give(port, name)
    in_order = sorted(ports, key=lambda port: port not in current)
    for rank in range(len(_identifiers(ports[0])) if ports else 0):
        for port in in_order:
            identifier = _identifiers(port)[rank]
            if identifier != port.key or port not in current:  # the system's numbers are reused
                give(port, remembered.get(identifier))
    for port in ports:
        give(port, current.get(port))
    for port in [port for port in ports if port not in names]:
        plain = plain_name(port)
        choices = itertools.chain([plain], (f"{plain} #{n}" for n in itertools.count(2)))
        give(port, next(name for name in choices if name not in given and name not in taken))
    return names


def remember(names: Names, remembered: dict[str, str]) -> dict[str, str]:
    """Return the table to store, now that these devices have these names."""
    twins = Counter(map(plain_name, names))
    serials = Counter((port.name, port.serial) for port in names)
    known = dict(remembered)
    for port, name in names.items():
        if twins[plain_name(port)] < 2 or port.pid:
            continue
        by_socket, by_serial, *_ = _identifiers(port)
        is_unique = port.serial and serials[port.name, port.serial] == 1
        identifier = by_serial if is_unique else by_socket or port.key
        holders = {each for each, its_name in known.items() if its_name == name}
        owners = {each for each in holders if _SERIAL in each and not each.endswith(_STAND_IN)}
        if owners and not owners & {by_socket, by_serial}:
            identifier, holders = identifier + _STAND_IN, holders - owners
        for holder in holders - {identifier}:
            del known[holder]
        known[identifier] = name
    return dict(list(known.items())[-MAX_REMEMBERED:])


def _identifiers(port: SystemPort) -> list[str]:
    """Return the identifiers that a port may be remembered by, surest first; "" where none."""
    by_serial = f"{port.name}{_SERIAL}{port.serial}"
    own = [f"{by_serial}\nsocket {port.socket}" * bool(port.socket), by_serial * bool(port.serial)]
    return [*own, *(identifier and identifier + _STAND_IN for identifier in own), port.key]

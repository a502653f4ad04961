"""Which name each of the system's ports has in the studio.

Identical devices get a number. Once they have been seen together, each is remembered by its serial
number, else by its socket, else by what the system calls it. A stranger may stand in for one that
is away, until that returns.
"""

import itertools
import re
from collections import Counter
from collections.abc import Container, Iterable

from msnet.drivers.midi.system import SystemPort
from msnet.model.address import escape, tamed_name

MAX_REMEMBERED = 1024

Names = dict[SystemPort, str]


def plain_name(port: SystemPort) -> str:
    return escape(tamed_name(without_pid(port.name, port.pid)))


def name_with_pid(port: SystemPort) -> str:
    return escape(tamed_name(port.name)) if port.pid else ""


def label_of(port: SystemPort, name: str) -> str:
    number = re.search(r" #\d+$", name) if name != plain_name(port) else None
    label = tamed_name(without_pid(port.label or port.name, port.pid))
    return label + (number[0] if number else "")


def without_pid(text: str, pid: int) -> str:
    """As in "FLUID Synth (412):Synth input port (412:0)", "Synth-412" and "Synth [412]"."""
    if not pid:
        return text
    return re.sub(rf" ?[(\[]{pid}(:\d+)?[)\]]|[ _-]?(?<!\d){pid}(?!\d)", "", text) or text


def stored_name_with_pid(port: SystemPort, names: Iterable[str]) -> str | None:
    """The first of `names` that is the port's, but for holding some process's number."""
    parts = name_with_pid(port).split(str(port.pid))
    pattern = re.compile(r"\d+".join(map(re.escape, parts)))
    return next(filter(pattern.fullmatch, names), None)


def assign(
    ports: list[SystemPort], current: Names, remembered: dict[str, str], taken: Container[str]
) -> Names:
    """`taken` holds the names of all that is not a device."""
    names: Names = {}
    given: set[str] = set()

    def give(port: SystemPort, name: str | None) -> None:
        if name and port not in names and name not in given and name not in taken:
            names[port] = name
            given.add(name)

    in_order = sorted(ports, key=lambda port: port not in current)
    for rank in range(len(_marks(ports[0])) if ports else 0):
        for port in in_order:
            mark = _marks(port)[rank]
            if mark != port.key or port not in current:  # the system's numbers are reused
                give(port, remembered.get(mark))
    for port in ports:
        give(port, current.get(port))
    for port in [port for port in ports if port not in names]:
        plain = plain_name(port)
        choices = itertools.chain([plain], (f"{plain} #{n}" for n in itertools.count(2)))
        give(port, next(name for name in choices if name not in given and name not in taken))
    return names


def remember(names: Names, remembered: dict[str, str]) -> dict[str, str]:
    """What is to be stored, now that these devices have these names."""
    twins = Counter(map(plain_name, names))
    serials = Counter((port.name, port.serial) for port in names)
    known = dict(remembered)
    for port, name in names.items():
        by_socket, by_serial, *_ = _marks(port)
        is_unique = port.serial and serials[port.name, port.serial] == 1
        mark = by_serial if is_unique else by_socket or port.key
        owners = [each for each, its_name in known.items() if its_name == name]
        is_standing_in = any(map(_is_sure, owners)) and not {*owners} & {*_marks(port)}
        if twins[plain_name(port)] > 1 and not is_standing_in and not port.pid:
            for owner in owners:
                del known[owner]
            known[mark] = name
    return dict(list(known.items())[-MAX_REMEMBERED:])


def mark_of_program(port: SystemPort) -> str:
    return f"{without_pid(port.name, port.pid)}\nprogram" if port.pid else ""


def _marks(port: SystemPort) -> tuple[str, str, str, str]:
    """What it may be remembered by, the surest first. Empty is none."""
    by_serial = f"{port.name}\nserial {port.serial}"
    by_socket = f"{by_serial}\nsocket {port.socket}" if port.socket else ""
    return by_socket, by_serial if port.serial else "", mark_of_program(port), port.key


def _is_sure(mark: str) -> bool:
    return "\nserial " in mark

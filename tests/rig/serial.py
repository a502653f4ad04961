"""Instruments on serial ports, which are pseudo-terminals."""

import os
import select
import tty


class Instrument:
    def __init__(self, link):
        self.link = link
        self.plug()

    def plug(self):
        self.fd, self.far_end = os.openpty()
        tty.setraw(self.far_end)
        self.link.symlink_to(os.ttyname(self.far_end))

    def unplug(self):
        self.link.unlink()
        os.close(self.fd)
        os.close(self.far_end)

    def read(self, count):
        data = b""
        while len(data) < count and select.select([self.fd], [], [], 5)[0]:
            data += os.read(self.fd, count - len(data))
        return data

    def read_until(self, end):
        data = b""
        while not data.endswith(end) and (byte := self.read(1)):
            data += byte
        return data


def plug_serial(machine, *names):
    """Before its node starts."""
    tables = (
        f'[drivers.{name}]\nDriver = "Serial"\npath = "{machine.home / name}"\n' for name in names
    )
    (machine.home / "config.toml").write_text("".join(tables))
    return [Instrument(machine.home / name) for name in names]

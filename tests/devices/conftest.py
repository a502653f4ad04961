"""These tests run in the guest: `make test-devices`."""

import contextlib
import itertools
import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

from msnet.system.home import ConfigAndStatePaths
from tests.rig.guest import usb
from tests.rig.guest.hosts import Host, Launcher, until
from tests.rig.guest.programs import Listener, Sender

if not os.environ.get("MSNET_TEST_GUEST"):
    pytest.exit("these tests change the kernel's devices: run `make test-devices`", 2)


@pytest.fixture(scope="session")
def launcher(tmp_path_factory):
    launcher = Launcher(tmp_path_factory.mktemp("own"))
    usb.load_drivers()
    yield launcher
    launcher.process.kill()


class Bench(contextlib.ExitStack):
    def __init__(self, launcher):
        super().__init__()
        self.launcher, self.hosts, self._numbers = launcher, [], itertools.count()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
        self.folder.chmod(0o777)

    def host(self, name):
        self.hosts.append(Host(name, self.folder, self.launcher))
        return self.hosts[-1]

    def pair(self, *flags):
        """Hosts a and b. They share one ALSA, so each sees every device."""
        a, b = self.host("a").start(*flags), self.host("b")
        shutil.copy(
            ConfigAndStatePaths(a.home).membership_file, ConfigAndStatePaths(b.home).membership_file
        )
        b.start(*flags)
        until(lambda: all(len(host.msnet("hosts", "--json")) == 2 for host in (a, b)))
        return a, b

    def instrument(self, socket=0, **facts):
        instrument = usb.UsbInstrument(socket, **facts)
        self.callback(instrument.remove)
        return instrument

    def listener(self, source=None):
        path = self.folder / f"heard {next(self._numbers)}"
        return self.enter_context(contextlib.closing(Listener(path, source)))

    def sender(self, destination=None, **options):
        return self.enter_context(contextlib.closing(Sender(destination, **options)))


@pytest.fixture
def bench(launcher):
    with Bench(launcher) as bench:
        yield bench
        commands = [command for host in bench.hosts for command in host.commands]
        for command in commands:
            command.stop(signal.SIGKILL)
        print(errors := "".join(command.stderr for command in commands))
        assert "Traceback" not in errors


@pytest.fixture
def keys(bench):
    return bench.instrument()


@pytest.fixture
def a(bench):
    return bench.host("a")

"""An isolated network: one namespace for each host, joined by a bridge that leads nowhere else.

Each namespace is held open by a process, not by a name, so nothing is left behind however we end.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import subprocess
from dataclasses import dataclass

from msnet.errors import MsnetError
from msnet.measure.processes import child, wait_until_ready
from msnet.system import abilities, user

INTERFACE = "lan0"
_SEARCH_PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])
_PACKAGES = {"ip": "iproute2", "tc": "iproute2", "nft": "nftables"}


def tool(name: str) -> str:
    path = shutil.which(name, path=_SEARCH_PATH)
    if path is None:
        package = _PACKAGES.get(name, "util-linux")
        raise MsnetError(f"the program {name} is missing. Install {package}.")
    return path


@dataclass
class NetworkNamespace:
    pid: int
    address: str = ""
    socket: str = ""  # the name of its veth peer on the bridge

    def command(self, *words: str) -> list[str]:
        as_user = ["--user", "--preserve-credentials"] if not user.is_root() else []
        return [tool("nsenter"), "--target", str(self.pid), *as_user, "--net", *words]

    def script(self, program: str, *lines: str) -> str:
        """Give commands to ip, tc or nft."""
        command = self.command(tool(program), "-f" if program == "nft" else "-batch", "-")
        done = subprocess.run(
            command, input="\n".join(lines) + "\n", capture_output=True, text=True
        )
        if done.returncode:
            raise MsnetError(f"{program} failed: {done.stderr.strip()}")
        return done.stdout

    def drop(self, match: str) -> None:
        """Drop, and count, the incoming packets that an nftables expression matches."""
        self.script(
            "nft",
            "add table inet faults",
            "add chain inet faults input { type filter hook input priority 0; }",
            f"add rule inet faults input {match} counter drop",
        )

    def lose(self, share: float) -> None:
        self.drop(f"meta l4proto udp numgen random mod 10000 <= {round(share * 10000) - 1}")


class IsolatedTestNetwork(contextlib.ExitStack):
    def __enter__(self) -> IsolatedTestNetwork:
        abilities.require(abilities.HAS_NAMESPACES, "a testbed", "Try `msnet demo`.")
        super().__enter__()
        self.hosts: list[NetworkNamespace] = []
        try:
            as_user = ["--map-root-user"] if not user.is_root() else []
            self.hub = NetworkNamespace(self._start_holder([tool("unshare"), *as_user, "--net"]))
            self.hub.script("ip", "link add hub type bridge mcast_snooping 0", "link set hub up")
        except BaseException:
            self.close()
            raise
        return self

    def add_host(self, has_address: bool = True) -> NetworkNamespace:
        number = len(self.hosts) + 1
        pid = self._start_holder(self.hub.command(tool("unshare"), "--net"))
        host = NetworkNamespace(pid, f"10.77.0.{number}", f"host{number}")
        self.hosts.append(host)
        host.script("ip", "link set lo up")
        self.plug(host, INTERFACE, host.socket, host.address if has_address else None)
        return host

    def plug(
        self, host: NetworkNamespace, interface: str, socket: str, address: str | None
    ) -> None:
        self.hub.script(
            "ip",
            f"link add {socket} type veth peer name {interface} netns {host.pid}",
            f"link set {socket} master hub up",
        )
        addressing = [f"address add {address}/24 dev {interface}"] if address else []
        host.script("ip", *addressing, f"link set {interface} up")

    def limit_rate(self, megabits: float) -> None:
        """Shape each cable in both directions, as a switch of that speed would."""
        shape = f"root tbf rate {megabits}mbit burst 3200 latency 20ms"
        for host in self.hosts:
            host.script("tc", f"qdisc add dev {INTERFACE} {shape}")
            self.hub.script("tc", f"qdisc add dev {host.socket} {shape}")

    def _start_holder(self, unshare: list[str]) -> int:
        command, pipe = [*unshare, "sh", "-c", "echo ready; exec cat"], subprocess.PIPE
        holding = child(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT)
        holder = self.enter_context(holding)
        try:
            wait_until_ready(holder.stdout)
        except MsnetError as error:
            raise MsnetError(
                f"cannot make a network namespace ({error}). Run as root, or allow user namespaces."
            ) from None
        return holder.pid

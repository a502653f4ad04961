"""The doctor's findings: why a studio does not play, and what to do about it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from msnet.control.replies import NodeDiagnosticsReply, NodeStats, StudioListing
from msnet.model.excluded_hosts import FAULTS, explain
from msnet.system import abilities
from msnet_netdriver.transport import NETWORK_REFUSED

_MAX_LISTED = 10
_BAD_LOSS_PERCENT = 5
_COARSE_TIMER_US = 1000
_COARSE_PERIOD_US = 10_000


class DiagnosticFinding(NamedTuple):
    fault: str
    cause: str
    remedy: str


NO_NODE = DiagnosticFinding(
    "no_node", "no node is running.", "Start one with `msnet run`, or `msnet service install`."
)


def damaged_key(problem: str) -> DiagnosticFinding:
    cause, _, remedy = problem.partition(". ")
    return DiagnosticFinding("damaged_key", f"{cause}.", remedy)


def findings(
    diagnostics: NodeDiagnosticsReply, stats: NodeStats, listing: StudioListing
) -> Iterator[DiagnosticFinding]:
    yield from _network(diagnostics, stats)
    yield from _patch(diagnostics, listing)
    yield from _bridges(stats)
    for cue in stats.lost_cues or ():
        yield DiagnosticFinding(
            "dump_lost" if cue.is_dump else "cue_lost",
            f"{cue}, or no word of it came back.",
            "Check where that instrument is, and the network. `msnet log` says when it was sent.",
        )
    midi = stats.midi
    if midi.problem:
        yield DiagnosticFinding(
            "no_midi_system",
            f"there is no MIDI system: {midi.problem}.",
            f"{midi.remedy or ''} With no devices here, run with --midi none.".lstrip(),
        )
    for trouble in diagnostics.troubles[:_MAX_LISTED]:
        yield DiagnosticFinding("device", f"{trouble.cause}.", trouble.remedy)
    if midi.period_us and midi.period_us > _COARSE_PERIOD_US:
        yield DiagnosticFinding(
            "coarse_jack_period",
            f"JACK's period is {midi.period_us / 1000:.0f} ms, and is added to the delay.",
            "Set JACK's buffer to 256 frames or fewer.",
        )
    if diagnostics.timer_error_us > _COARSE_TIMER_US:
        yield DiagnosticFinding(
            "coarse_timer",
            f"the timer is coarse: the node wakes {diagnostics.timer_error_us / 1000:.1f} ms late.",
            f"{abilities.LATENCY_ADVICE}, or stop what keeps the machine busy.",
        )
    for name, link in diagnostics.links.items():
        transit, compensation = link.transit_us / 1000, link.compensation_us / 1000
        if transit > compensation:
            yield DiagnosticFinding(
                "jitter",
                f"with its jitter the trip to {name} takes {transit:.0f} ms, "
                f"more than the compensation of {compensation:g} ms.",
                f"Use a cable, --profile auto, or --compensation-ms {math.ceil(1.5 * transit)}.",
            )


def _network(diagnostics: NodeDiagnosticsReply, stats: NodeStats) -> Iterator[DiagnosticFinding]:
    if not diagnostics.interfaces:
        yield DiagnosticFinding(
            "no_interface",
            "there is no usable interface: none is up, plugged in, and has an address.",
            "Plug in the network. With a cable but no address, use --transport ethernet.",
        )
    elif stats.transport.refused:
        yield DiagnosticFinding("network_refused", *NETWORK_REFUSED)
    elif diagnostics.is_deaf_to_itself:
        yield DiagnosticFinding(
            "multicast_blocked",
            "multicast is blocked by this machine's firewall.",
            abilities.FIREWALL_ADVICE
            or "Allow UDP ports 21940 and 21941, and the group 239.255.77.83.",
        )
    elif diagnostics.unheard_hosts:
        yield DiagnosticFinding(
            "multicast_blocked",
            f"multicast is blocked between here and {', '.join(diagnostics.unheard_hosts)}.",
            "Switch off IGMP snooping or client isolation on the network, "
            f"or name the host with --peer. {abilities.FIREWALL_ADVICE}".strip(),
        )
    for name, peer in stats.peers.items():
        up = [path.interface for path in peer.paths if path.up]
        for path in [path for path in peer.paths if up and not path.up]:
            yield DiagnosticFinding(
                "path_down",
                f"{name} is no longer reached over {path.interface} ({path.address}), "
                f"but only over {', '.join(up)}.",
                "Check that network's cables and switch. If it is gone for good, restart the node.",
            )
    for stranger in [each for each in stats.strangers if each.reason in FAULTS]:
        yield DiagnosticFinding(
            stranger.reason, *explain(stranger.reason, stranger.address, stranger.detail)
        )


def _bridges(stats: NodeStats) -> Iterator[DiagnosticFinding]:
    for name, bridge in stats.bridges.items():
        problems = [
            f"{each.invite} {each.problem}" for each in bridge.invitations or () if each.problem
        ]
        by_fault = {"bridge_invitation": problems, "bridge_refusal": bridge.turned_away}
        for fault, texts in by_fault.items():
            for text in texts or ():
                cause, is_stranger, remedy = text.rpartition(" If it belongs here, ")
                if is_stranger:  # whose name may hold a full stop
                    remedy = f"If it belongs here, {remedy}"
                else:
                    cause, _, remedy = text.partition(". ")
                remedy = remedy or "If it belongs here, see `msnet bridge admit --help`."
                yield DiagnosticFinding(fault, f"bridge {name}: {cause.rstrip('.')}.", remedy)
        for peer in bridge.sessions or ():
            who = f"bridge {name}: {peer.name} ({peer.address})"
            is_back = peer.name in (bridge.peers or ())
            if peer.state == "silent" and not is_back:
                yield DiagnosticFinding(
                    "bridge_peer_silent", f"{who} is silent.", "Check its power and network."
                )
            elif peer.state != "silent" and peer.loss_percent >= _BAD_LOSS_PERCENT:
                yield DiagnosticFinding(
                    "bridge_loss",
                    f"{who} loses {peer.loss_percent:g}% of its packets, "
                    f"with a round trip of {(peer.round_trip_us or 0) / 1000:.1f} ms.",
                    "Use a cable, or bring it nearer to the access point.",
                )


def _patch(
    diagnostics: NodeDiagnosticsReply, listing: StudioListing
) -> Iterator[DiagnosticFinding]:
    for cause in diagnostics.store_problems:
        yield DiagnosticFinding(
            "cannot_store", cause, "Until then, a restart of that node loses changes."
        )
    if diagnostics.key_problem:
        yield damaged_key(diagnostics.key_problem)
    if diagnostics.log_problem:
        yield DiagnosticFinding(
            "log_stopped", f"{diagnostics.log_problem}.", "Make room on that disk."
        )
    for what in diagnostics.left_out[:_MAX_LISTED]:
        yield DiagnosticFinding(
            "left_out",
            f"something that is stored is not in force: {what}",
            "Mend that and restart the node; or remove it.",
        )
    for host, reason in diagnostics.refused_directories.items():
        yield DiagnosticFinding(
            "bad_directory",
            f"{host} is heard, but its list of clients is refused: {reason}",
            "Run `msnet doctor` there.",
        )
    for cut in [each for each in listing.connections if each.cut][:_MAX_LISTED]:
        yield DiagnosticFinding(
            "feedback_cut",
            f"{cut.source} -> {cut.destination} closed a feedback loop, and was cut.",
            "Switch off the device's MIDI thru or change the patch, and connect again.",
        )
    known = {None, *(trouble.cause for trouble in diagnostics.troubles)}
    for problem in dict.fromkeys(c.problem for c in listing.connections if c.problem not in known):
        yield DiagnosticFinding(
            "hosts_apart",
            f"{problem}, so a connection between them waits.",
            "Run `msnet doctor` on both.",
        )

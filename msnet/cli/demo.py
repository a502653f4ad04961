"""The `msnet demo` command: two real nodes on loopback, and a piece played across them."""

import threading
from pathlib import Path

import click

from msnet.cli.options import FloatRangeParamType, json_option
from msnet.cli.output import inform, milliseconds, print_json, warn
from msnet.cli.playing import at_speed, feed
from msnet.client.node_socket import NodeSocket
from msnet.client.sender import BlockingEventSender
from msnet.control import frames
from msnet.control.requests.clients import DrainOutputRequest, OpenClientRequest, ReadClockRequest
from msnet.errors import MsnetError, NodeGone
from msnet.measure.loopback import loopback_studio
from msnet.midifiles.playable_file import PlayableFile
from msnet.model.describe import describe
from msnet.model.percentiles import percentile
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, SECOND

_MAX_FILE_BYTES = 64 * 2**20
_CHORDS = ((48, 60, 64, 67), (45, 60, 64, 69), (41, 60, 65, 69), (43, 59, 62, 67))


def _builtin_piece() -> list[Event]:
    step = 110 * MS
    notes = [chord[voice] for chord in _CHORDS for voice in (0, 1, 2, 3, 2, 3, 2, 1)]
    return [
        Event(bytes([status, note, 96 - 24 * (beat % 2)]), beat * step + after)
        for beat, note in enumerate(notes)
        for status, after in ((0x90, 0), (0x80, step * 3 // 4))
    ]


@click.command()
@click.argument("file", type=click.Path(path_type=Path), required=False)
@click.option(
    "--speed", type=FloatRangeParamType(0.01, 10_000), default=1.0, help="2 is twice as fast."
)
@json_option
def demo(file: Path | None, speed: float, as_json: bool) -> None:
    """Play a piece between two nodes on this machine, and measure it."""
    events = list(
        at_speed(PlayableFile(file, warn, _MAX_FILE_BYTES) if file else _builtin_piece(), speed)
    )
    if not events:
        raise MsnetError(f"{file} holds nothing to play. Choose another file.")
    inform("Starting two nodes, stage and studio, on loopback.")
    arrivals: list[tuple[int, Event]] = []
    with loopback_studio("stage", "studio") as (stage, studio):
        studio.ask(OpenClientRequest("synth"))
        sender = BlockingEventSender(stage, "piano", ["studio:synth"], events)
        inform(f"Playing {len(events)} events from stage:piano to studio:synth.")
        start = stage.now() + 100 * MS
        listener = threading.Thread(
            target=_listen, args=(studio, arrivals, start, as_json), daemon=True
        )
        listener.start()
        feed(sender, events, start, lambda elapsed: None)
        stage.ask(DrainOutputRequest(sender.client))
        studio.post(ReadClockRequest())  # its reply ends the listening
        listener.join()
    _report(events, arrivals, start, as_json)


def _listen(
    node: NodeSocket, arrivals: list[tuple[int, Event]], start: int, is_quiet: bool
) -> None:
    shown_at = 0
    try:
        while isinstance(message := node.receive(), frames.EventsFrame):
            now = node.now()
            arrivals += [(now, event) for event in message.events]
            if not is_quiet and now - shown_at > 100 * MS:
                print(f"{(now - start) / SECOND:8.3f} s  {describe(message.events[0])}", flush=True)
                shown_at = now
    except (NodeGone, BrokenPipeError):
        return


def _report(
    sent: list[Event], arrivals: list[tuple[int, Event]], start: int, as_json: bool
) -> None:
    """Print the delay and the timing error, as measured here, outside both nodes."""
    pending: dict[bytes, list[int]] = {}
    for event in reversed(sent):
        pending.setdefault(event.raw, []).append(start + event.date)
    delays = [date - pending[event.raw].pop() for date, event in arrivals if pending.get(event.raw)]
    if len(delays) < len(sent):
        raise MsnetError(f"only {len(delays)} of {len(sent)} events arrived. Try a lower --speed.")
    delay = percentile(delays, 50)
    errors = [abs(each - delay) for each in delays]
    error = {"p50": percentile(errors, 50), "p99": percentile(errors, 99), "max": max(errors)}
    if as_json:
        print_json(
            {
                "events_sent": len(sent),
                "events_received": len(delays),
                "delay_us": delay,
                "timing_error_us": error,
            }
        )
        return
    print(f"\nAll {len(sent)} events arrived.")
    print(f"Delay: {milliseconds(delay)} (median)")
    print(
        "Timing error:", ", ".join(f"{milliseconds(value)} ({key})" for key, value in error.items())
    )

"""The calls that we make to ALSA's library, through alsa-midi. They raise OSError.

Names and events go by its C interface: its own classes fail on a name that is not UTF-8, and share
one parser between all ports.
"""

import contextlib
import errno
import os
import struct
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import alsa_midi
from alsa_midi import EventType, PortCaps, PortType, alsa, ffi

from msnet.drivers.devices.alsa.presence import SEQUENCER
from msnet.system import devices

Address = tuple[int, int]  # a client, and its port

ANNOUNCEMENTS: Address = (0, 1)
SUBSCRIBERS: Address = (254, 253)
CELL_BYTES = 28  # a listener's buffer is counted in cells: one an event, and its SysEx in more
READABLE, WRITABLE = alsa_midi.READ_PORT, alsa_midi.WRITE_PORT
_MAX_CELLS = 2000  # that the kernel gives a client
_TICKS_PER_SECOND = 10  # of our queue; the kernel stamps more finely, and 1,000 would keep it awake
_MAX_NAME_BYTES = 63
_MIDI_PORTS = PortType.MIDI_GENERIC | PortType.SYNTH | PortType.APPLICATION
# ALSA's library asks only about one's own buffer. The kernel reports any client's.
_POOL = struct.Struct("6i64x")
_GET_CLIENT_POOL = 3 << 30 | _POOL.size << 16 | ord("S") << 8 | 0x4B
_SUBSCRIPTION = struct.Struct("4B76x")
_UNSUBSCRIBE = 1 << 30 | _SUBSCRIPTION.size << 16 | ord("S") << 8 | 0x31


class AlsaClientInfo(NamedTuple):
    id: int
    name: str
    is_program: bool
    card: int | None
    pid: int


class AlsaPort(NamedTuple):
    client: AlsaClientInfo
    address: Address
    name: str
    sends: bool
    receives: bool


class AlsaMessage(NamedTuple):
    source: Address
    port: int  # ours
    data: bytes
    is_sysex: bool  # or a piece of one
    stamp: int | None  # on the queue's clock, in microseconds


class AlsaAnnouncement(NamedTuple):
    type: int
    subject: Address  # a port, or the sender of a subscription
    destination: Address  # of a subscription


class AlsaSequencer:
    def __init__(self, name: str) -> None:
        with _as_os_error():
            self._client = alsa_midi.SequencerClient(name)
            self._client.set_client_pool_input(_MAX_CELLS)
            self._client.set_input_buffer_size(2 * _MAX_CELLS * CELL_BYTES)
        self.id: int = self._client.client_id
        self._handle = self._client.handle
        descriptor = ffi.new("struct pollfd *")
        alsa.snd_seq_poll_descriptors(self._handle, descriptor, 1, 1)
        self.fd: int = descriptor.fd
        self._ports: dict[int, Any] = {}
        self._queue = self._start_queue(name)
        self._event, self._bytes = ffi.new("snd_seq_event_t *"), ffi.new("unsigned char[16]")
        self._encoder, self._decoder = _new_coder(), _new_coder()

    def close(self) -> None:
        self._client.close()

    # Ports

    def make_port(self, name: str, suffix: str, capabilities: int) -> int:
        room = _MAX_NAME_BYTES - len(suffix)
        with _as_os_error():
            port = self._client.create_port(
                name.encode()[:room].decode(errors="ignore") + suffix,
                capabilities,
                PortType.MIDI_GENERIC | PortType.APPLICATION,
                midi_channels=16,
                timestamping=self._queue is not None,
                timestamp_real=True,
                timestamp_queue=self._queue,
            )
        self._ports[port.port_id] = port
        return int(port.port_id)

    def remove_port(self, number: int) -> None:
        self._ports.pop(number).close()

    @property
    def port_count(self) -> int:
        return len(self._ports)

    def subscribe(self, sender: Address, destination: Address) -> None:
        with _as_os_error():
            self._client.subscribe_port(sender, destination)

    def unsubscribe(self, sender: Address, destination: Address) -> None:
        with contextlib.suppress(alsa_midi.ALSAError):  # it has gone by itself
            self._client.unsubscribe_port(sender, destination)

    def unsubscribe_in_thread(self, sender: Address, destination: Address) -> threading.Thread:
        """Unsubscribe in a thread: the kernel blocks the caller up to 10 s while a card drains."""

        def unsubscribe_as_other_client() -> None:
            with contextlib.suppress(OSError), SEQUENCER.open("r+b", buffering=0) as other:
                subscription = _SUBSCRIPTION.pack(*sender, *destination)
                devices.control(other.fileno(), _UNSUBSCRIBE, subscription)

        thread = threading.Thread(
            target=unsubscribe_as_other_client, name="msnet-alsa", daemon=True
        )
        thread.start()
        return thread

    def listeners_of(self, port: int) -> list[Address]:
        return self._subscribers(port, alsa_midi.SubscriptionQueryType.READ)

    def senders_to(self, port: int) -> list[Address]:
        return self._subscribers(port, alsa_midi.SubscriptionQueryType.WRITE)

    # Other clients

    def client(self, number: int) -> AlsaClientInfo:
        info = _new("snd_seq_client_info")
        _check(alsa.snd_seq_get_any_client_info(self._handle, number, info))
        return _client_of(info)

    def ports(self) -> Iterator[AlsaPort]:
        """Yield the MIDI ports of other clients."""
        client_info, info = _new("snd_seq_client_info"), _new("snd_seq_port_info")
        alsa.snd_seq_client_info_set_client(client_info, 0)  # the system's own is passed over
        while alsa.snd_seq_query_next_client(self._handle, client_info) >= 0:
            client = _client_of(client_info)
            alsa.snd_seq_port_info_set_client(info, client.id)
            alsa.snd_seq_port_info_set_port(info, -1)
            while client.id != self.id and alsa.snd_seq_query_next_port(self._handle, info) >= 0:
                caps = alsa.snd_seq_port_info_get_capability(info)
                sends, receives = (caps & wanted == wanted for wanted in (READABLE, WRITABLE))
                is_midi = alsa.snd_seq_port_info_get_type(info) & _MIDI_PORTS
                if is_midi and (sends or receives) and not caps & PortCaps.NO_EXPORT:
                    address = client.id, alsa.snd_seq_port_info_get_port(info)
                    name = _text(alsa.snd_seq_port_info_get_name(info))
                    yield AlsaPort(client, address, name, sends, receives)

    def cells_of(self, program: int) -> tuple[int, int]:
        """Return how many cells a program's buffer has, and how many of them are free."""
        answer = devices.control(self.fd, _GET_CLIENT_POOL, _POOL.pack(program, 0, 0, 0, 0, 0))
        _, _, cells, _, _, free = _POOL.unpack(answer)
        return cells, free

    # Events

    def write(self, port: int, destination: Address, data: bytes) -> None:
        """Send one whole message, or a piece of a SysEx."""
        event = self._event
        if data[0] < 0x80 or data[0] in (0xF0, 0xF7):
            pointer = ffi.from_buffer(data)
            event.type, event.flags = EventType.SYSEX, alsa.SND_SEQ_EVENT_LENGTH_VARIABLE
            event.data.ext.len, event.data.ext.ptr = len(data), pointer
        else:
            alsa.snd_midi_event_encode(self._encoder, data, len(data), event)
        event.queue, event.source.port = alsa.SND_SEQ_QUEUE_DIRECT, port
        event.dest.client, event.dest.port = destination
        _check(alsa.snd_seq_event_output_direct(self._handle, event))

    def read(self) -> list[AlsaMessage | AlsaAnnouncement]:
        """Return all pending input. Raises ENOSPC if the kernel has had to drop some."""
        found, pointer = [], ffi.new("snd_seq_event_t **")
        while (result := alsa.snd_seq_event_input(self._handle, pointer)) != -errno.EAGAIN:
            _check(result)
            if decoded := self._decode(pointer[0]):
                found.append(decoded)
            if not alsa.snd_seq_event_input_pending(self._handle, 0):
                break
        return found

    def check_for_overrun(self) -> None:
        """Raise ENOSPC if input was lost during or since the last read. This consumes nothing."""
        with contextlib.suppress(BlockingIOError):
            os.read(self.fd, 1)  # too short for an event

    def clock(self) -> int:
        """Return the time of the queue that stamps input, in microseconds."""
        time = self._queue.get_status().real_time if self._queue else None
        return time.seconds * 10**6 + time.nanoseconds // 1000 if time else 0

    def _decode(self, event: Any) -> AlsaMessage | AlsaAnnouncement | None:
        source, data = (event.source.client, event.source.port), event.data
        if source[0] == ANNOUNCEMENTS[0]:
            sender, destination = data.connect.sender, data.connect.dest
            ends = (sender.client, sender.port), (destination.client, destination.port)
            return AlsaAnnouncement(event.type, *ends)
        if is_sysex := event.type == EventType.SYSEX:
            raw = ffi.buffer(data.ext.ptr, data.ext.len)[:]
        elif (size := alsa.snd_midi_event_decode(self._decoder, self._bytes, 16, event)) > 0:
            raw = ffi.buffer(self._bytes, size)[:]
        else:
            return None
        time = event.time.time
        stamp = time.tv_sec * 10**6 + time.tv_nsec // 1000 if self._queue else None
        return AlsaMessage(source, event.dest.port, raw, is_sysex, stamp)

    def _subscribers(self, port: int, side: int) -> list[Address]:
        found = self._client.list_port_subscribers((self.id, port), side)
        return [(each.addr.client_id, each.addr.port_id) for each in found]

    def _start_queue(self, name: str) -> Any:
        """Start the queue that stamps input, or return None: the machine has only 32."""
        try:
            queue = self._client.create_queue(name)
            timer = queue.get_timer()
            timer.resolution = _TICKS_PER_SECOND
            queue.set_timer(timer)
            queue.start()
            self._client.drain_output()
        except alsa_midi.ALSAError:
            return None
        return queue


def _new(kind: str) -> Any:
    pointer = ffi.new(f"{kind}_t **")
    _check(getattr(alsa, f"{kind}_malloc")(pointer))
    return ffi.gc(pointer[0], getattr(alsa, f"{kind}_free"))


def _new_coder() -> Any:
    pointer = ffi.new("snd_midi_event_t **")
    _check(alsa.snd_midi_event_new(16, pointer))
    alsa.snd_midi_event_no_status(pointer[0], 1)
    return ffi.gc(pointer[0], alsa.snd_midi_event_free)


def _client_of(info: Any) -> AlsaClientInfo:
    card = alsa.snd_seq_client_info_get_card(info)
    return AlsaClientInfo(
        alsa.snd_seq_client_info_get_client(info),
        _text(alsa.snd_seq_client_info_get_name(info)),
        alsa.snd_seq_client_info_get_type(info) == alsa_midi.ClientType.USER,
        card if card >= 0 else None,
        max(alsa.snd_seq_client_info_get_pid(info), 0),
    )


def _text(pointer: Any) -> str:
    return str(ffi.string(pointer).decode(errors="ignore"))


def _check(result: int) -> None:
    if result < 0:
        raise OSError(-result, os.strerror(-result))


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except alsa_midi.ALSAError as error:
        _check(error.errnum)

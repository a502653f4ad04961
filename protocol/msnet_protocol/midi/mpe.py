"""MIDI Polyphonic Expression: which channels each carry one note with its own expression."""

from msnet_protocol.midi.held import ALL_SOUND_OFF, starts_note

ZONE_SIZE = 6  # the RPN that sets a zone up, on its manager channel
LOWER_MANAGER, UPPER_MANAGER = MANAGERS = 0, 15
ZONE_SELECTS = frozenset({bytes([0xB0, 100, ZONE_SIZE]), bytes([0xBF, 100, ZONE_SIZE])})
_TIMBRE = 74
_ROTATION_SIZE = 4  # with this many channels played, a chord on one means only that all are busy
_SET_UP_CONTROLS = frozenset({6, 38, 100, 101, *range(ALL_SOUND_OFF, 128)})


def is_expression(raw: bytes) -> bool:
    """Return whether a message is bend, channel pressure or timbre."""
    return 0xD0 <= raw[0] < 0xF0 or (raw[0] & 0xF0 == 0xB0 and raw[1] == _TIMBRE)


def members_of(manager: int, size: int) -> range:
    size = min(size, 15)
    return range(1, 1 + size) if manager == LOWER_MANAGER else range(15 - size, 15)


class MpeMemberChannels:
    """The MPE member channels of one stream.

    A controller may have set its zones up before it was connected. So a stream also counts as MPE
    while it plays single notes on several channels other than the first, and sets nothing there.
    """

    def __init__(self) -> None:
        self._zones: dict[int, range] = {}  # by manager
        self._is_selected = [False] * 16  # by channel: whether the ZONE_SIZE RPN is selected
        self._used: set[int] = set()
        self._played: set[int] = set()  # the channels that have had a note
        self._has_chords = self._is_ordinary = False

    def __contains__(self, channel: int) -> bool:
        if self._zones:
            return any(channel in members for members in self._zones.values())
        has_chords = self._has_chords and len(self._played) < _ROTATION_SIZE
        is_mpe = bool(self._played) and len(self._used) > 1 and not self._is_ordinary
        is_manager = channel in MANAGERS and channel not in self._played
        return is_mpe and not has_chords and not is_manager

    def follow(self, raw: bytes, is_channel_busy: bool) -> None:
        """Track a message. `is_channel_busy` says whether a note is down on its channel."""
        kind, channel = raw[0] & 0xF0, raw[0] & 15
        if starts_note(raw):
            self._played.add(channel)
            self._used.add(channel)
            self._has_chords |= is_channel_busy
            self._is_ordinary |= channel == LOWER_MANAGER
        elif is_expression(raw):
            self._used |= {channel} - {LOWER_MANAGER}
        elif kind == 0xB0 and raw[1] in (98, 99, 100):
            self._is_selected[channel] = raw in ZONE_SELECTS
        elif kind == 0xB0 and raw[1] == 6 and self._is_selected[channel]:
            self._zones[channel] = members_of(channel, raw[2])
        elif kind == 0xC0 or (kind == 0xB0 and raw[1] not in _SET_UP_CONTROLS):
            self._is_ordinary |= channel not in MANAGERS or channel in self._played

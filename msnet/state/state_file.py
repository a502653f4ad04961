"""The node's state on disk. A command's change is written first, and only then takes effect."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

import msgspec
from msgspec.structs import replace

from msnet.errors import MsnetError, closest, printable
from msnet.model.history import ChangedItem, ChangeRecorder
from msnet.model.state import VERSION, PersistentNodeState, StateEdit, from_version_1
from msnet.model.steps import Steps
from msnet.system import files
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.disk import DiskIoThread
from msnet.system.slices import in_slices

T = TypeVar("T")

FILE_NAME = "state.json"
MAX_STATE_BYTES = 64 * 2**20
MAX_NESTING = 1000
_SAVE_SECONDS, _RETRY_SECONDS = 0.5, 5
_ENTRIES_PER_STEP = {"components": 1}  # a bundle's state may be large
_encoder = msgspec.json.Encoder()

log = logging.getLogger(__name__)


class DiskWriteError(MsnetError):
    """A store could not be written."""


class WriteAhead(Protocol):
    async def __call__(self, edit: StateEdit, also: Sequence[ChangedItem] = ()) -> None:
        """Write the edited state. `also` is what the change does outside it, for the history."""


class _StateFileVersionHeader(msgspec.Struct):
    version: int


class NodeStateFile:
    def __init__(self, host: str, path: Path, disk: DiskIoThread) -> None:
        stored = load(path)
        self.state, self.stored_records = replace(stored, history=()), list(stored.history)
        self.recorder = ChangeRecorder[PersistentNodeState]()
        self._host = host
        self._path = path
        self._disk = disk
        self._written: PersistentNodeState | None = None
        self._lock = asyncio.Lock()
        self._saver: asyncio.Task[None] | None = None
        self._urgent_saver = CoalescingTask(self._save_if_open)
        self._is_closed = False
        self.problem = ""  # why a change that is in force is not on the disk

    @contextlib.asynccontextmanager
    async def transaction(self) -> AsyncIterator[WriteAhead]:
        """Lock the state for one change. In the block: check, write ahead, then make the change.

        If writing fails, the block goes no further. If the rest fails, the file is put back.
        """
        edits: list[StateEdit] = []

        async def write_ahead(edit: StateEdit, also: Sequence[ChangedItem] = ()) -> None:
            edited = edit(self.state)
            await in_slices(self.recorder.begin(self.state, edited, also))
            await self._write(edited)
            edits.append(edit)

        async with self._lock:
            try:
                yield write_ahead
            except BaseException as error:
                self.recorder.end(is_committed=False)
                if edits and isinstance(error, Exception):
                    self._written = None
                    await self._save_or_warn()
                raise
            for edit in edits:
                self.state = edit(self.state)
            if self.recorder.has_draft and not edits:  # no other host may hear of it before
                self._written = None
                await self._save_or_warn()
            self.recorder.end(is_committed=True)

    async def commit_updates(self, make_change: Callable[[], None]) -> None:
        """Make a change that stores itself by `update`, and write it as a transaction would."""
        async with self.transaction() as write_ahead:
            await self._write(self.state)  # a full disk is found before anything changes
            before = self.state
            make_change()
            await in_slices(self.recorder.begin(before, self.state))
            await write_ahead(lambda state: state)

    def update(self, edit: StateEdit) -> None:
        """Apply an edit now and save it soon. Nobody waits, and many may come in a second."""
        if not self._is_closed:
            self.state = edit(self.state)
            self._saver = self._saver or asyncio.create_task(self._save_later())

    def update_at_once(self, edit: StateEdit) -> None:
        """Apply a rare edit, and begin to save it now, so that a crash does not lose it."""
        self.update(edit)
        self._urgent_saver.start()

    async def save(self) -> None:
        """Write the state even if it is written already, which proves that the disk has room."""
        async with self._lock:
            await self._write(self.state)

    async def close(self) -> None:
        async with self._lock:
            self._is_closed = True
            if self._saver:
                self._saver.cancel()
            await self._save_or_warn()

    async def _save_later(self) -> None:
        await asyncio.sleep(_SAVE_SECONDS)
        while self.state != self._written:
            is_saved = await self._save_if_open()
            await asyncio.sleep(_SAVE_SECONDS if is_saved else _RETRY_SECONDS)
        self._saver = None

    async def _save_if_open(self) -> bool:
        async with self._lock:
            return self._is_closed or await self._save_or_warn()

    async def _save_or_warn(self) -> bool:
        try:
            if self.state != self._written:
                await self._write(self.state)
        except MsnetError as error:
            log.warning("%s", error)
            self.problem = str(error)
            return False
        return True

    async def _write(self, state: PersistentNodeState) -> None:
        content = await in_slices(encode(replace(state, history=(*self.recorder.records(),))))
        if len(content) > MAX_STATE_BYTES:
            raise MsnetError(
                f"{self._host} would store over {MAX_STATE_BYTES} bytes, the limit. "
                "Stop some components."
            )
        await write_or_refuse(self._disk, self._host, self._path, content)
        self._written, self.problem = state, ""


def encode(state: PersistentNodeState) -> Steps[bytes]:
    """Encode the state as JSON, with a line for each entry of a list."""
    sections = []
    for key, value in msgspec.structs.asdict(state).items():
        if isinstance(value, list) and value:
            size, lines = _ENTRIES_PER_STEP.get(key, 64), []
            for start in range(0, len(value), size):
                lines.append(_encoder.encode_lines(value[start : start + size]))
                yield
            text = b"[\n    %b\n  ]" % b"".join(lines)[:-1].replace(b"\n", b",\n    ")
        else:
            text = _encoder.encode(value)
        sections.append(b'  "%b": %b' % (key.encode(), text))
        yield
    return b"{\n%b\n}\n" % b",\n".join(sections)


def load(path: Path) -> PersistentNodeState:
    if not path.exists():
        return PersistentNodeState()
    state = read_versioned(path, dict.fromkeys((1, VERSION), PersistentNodeState))
    return from_version_1(state) if state.version == 1 else state


def read_versioned(path: Path, formats: Mapping[int, type[T]]) -> T:
    text = files.read_stored(path, MAX_STATE_BYTES)
    try:
        _check_nesting(content := msgspec.json.decode(text))
        if (version := msgspec.convert(content, _StateFileVersionHeader).version) > max(formats):
            raise MsnetError(f"{path} has format {version}, from a newer msnet. Upgrade msnet.")
        if version not in formats:
            raise msgspec.DecodeError(f"there is no format {version}")
        stored = msgspec.json.decode(text, type=formats[version])
        _check_keys({key: content[key] for key in content.keys() - {"version"}}, stored)
        return stored
    except (msgspec.DecodeError, RecursionError) as error:
        cause = "it is nested too deep" if isinstance(error, RecursionError) else error
        raise MsnetError(
            f"{path} is damaged: {cause}. Mend it, or move it away to start afresh."
        ) from None


def _check_keys(content: object, read: object) -> None:
    """Refuse unknown keys: the value of a misspelt one would be lost at the next write."""
    if isinstance(read, msgspec.Struct) and isinstance(content, dict):
        fields = dict(zip(read.__struct_encode_fields__, read.__struct_fields__, strict=True))
        for key, value in content.items():
            if key in fields:
                _check_keys(value, getattr(read, fields[key]))
            elif key != read.__struct_config__.tag_field:
                hint = f" (perhaps {close})" if (close := closest(key, fields)) else ""
                raise msgspec.DecodeError(f'it has an unknown key "{printable(key[:40])}"{hint}')
    elif isinstance(content, dict) and isinstance(read, dict) and content != read:
        for value, each in zip(content.values(), read.values(), strict=False):
            _check_keys(value, each)
    elif isinstance(content, list) and isinstance(read, list | tuple) and content != read:
        for value, each in zip(content, read, strict=False):
            _check_keys(value, each)


def _check_nesting(content: object) -> None:
    """Refuse deep nesting. The parser's own limit differs a hundredfold between Pythons."""
    level = [content]
    for _ in range(MAX_NESTING):
        lists = [each for each in level if isinstance(each, list)]
        tables = [each.values() for each in level if isinstance(each, dict)]
        if not (level := list(itertools.chain(*lists, *tables))):
            return
    raise RecursionError


async def write_or_refuse(disk: DiskIoThread, host: str, path: Path, content: bytes) -> None:
    try:
        await disk.write(path, content)
    except OSError as error:
        raise DiskWriteError(
            f"{host} cannot store changes in {path}: {error.strerror}. "
            "Make room on that disk, or mend it, and try again."
        ) from None

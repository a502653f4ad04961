"""Requests about a host's `midi` folder, and about dumps on their way in."""

from typing import Annotated

from msgspec import Meta

from msnet.control import replies
from msnet.control.request import STUDIO, ControlRequest, on_the_wire


@on_the_wire("files", STUDIO)
class ListFilesRequest(ControlRequest[list[replies.FileListEntry]]):
    pass


@on_the_wire("read_file", STUDIO)
class ReadFileChunkRequest(ControlRequest[replies.FileChunkReply]):
    name: str
    offset: Annotated[int, Meta(ge=0, le=2**40)]


@on_the_wire("write_file", STUDIO, is_change=True)
class WriteFileChunkRequest(ControlRequest[bool]):
    """Write one part of a file of `size` bytes. `upload` is a random number, the same in all.

    The reply says whether the file is now there.
    """

    name: str
    upload: Annotated[int, Meta(ge=0)]
    size: Annotated[int, Meta(ge=0)]
    offset: Annotated[int, Meta(ge=0)]
    content: bytes
    force: bool = False
    only_whole: bool = False  # refuse a file that is cut short, even if it replaces none


@on_the_wire("remove_file", STUDIO, is_change=True)
class RemoveFileRequest(ControlRequest[list[str]]):
    """Remove a file. The reply holds notes for the user."""

    name: str


@on_the_wire("incoming", STUDIO)
class ReadSysExProgressRequest(ControlRequest[replies.IncomingSysExProgress]):
    """Read the progress of incoming dumps, which may take minutes and are delivered only whole."""

    address: str

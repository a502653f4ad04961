"""The `msnet file` commands: the files of players and recorders, on any host."""

import os
import secrets
from pathlib import Path

import click

from msnet.cli.options import ask, dial, json_option, node_option
from msnet.cli.output import print_json, print_notes, print_table, progress, warn
from msnet.control.requests.files import (
    ListFilesRequest,
    ReadFileChunkRequest,
    RemoveFileRequest,
    WriteFileChunkRequest,
)
from msnet.errors import MsnetError, printable
from msnet.midifiles.folder import PART_BYTES, check_name
from msnet.midifiles.playable_file import MAX_FILE_BYTES, PlayableFile
from msnet.model.times import iso_time, local_time
from msnet.system import files

_force_option = click.option("--force", is_flag=True, help="Replace a file that exists.")


@click.group()
def file() -> None:
    """List, copy and remove the files in a host's midi folder."""


def _host_and_name(text: str) -> tuple[str | None, str]:
    host, name = text.split(":", 1) if ":" in text else ("", text)
    check_name(name)
    return host or None, name


@file.command("list")
@click.argument("host", required=False)
@json_option
@node_option
def list_files(host: str | None, as_json: bool) -> None:
    """List the files of HOST, or of this host."""
    found = ask(ListFilesRequest(), host and host.removesuffix(":"))
    if as_json:
        print_json(
            [{"name": f.name, "size": f.size, "time": iso_time(f.changed_at)} for f in found]
        )
    else:
        rows = [(f.name, f.size, f"{local_time(f.changed_at):%Y-%m-%d %H:%M}") for f in found]
        print_table(["name", "bytes", "changed"], rows)


@file.command()
@click.argument("path", type=click.Path(path_type=Path), metavar="FILE")
@click.argument("place", metavar="HOST[:NAME]")
@_force_option
@node_option
def put(path: Path, place: str, force: bool) -> None:
    """Copy a file to a host."""
    host, _, name = place.partition(":")
    playable, upload = PlayableFile(path, warn), secrets.randbits(63)
    check_name(name := name or path.name)
    size, is_stored = len(playable.content), False
    with dial() as node, progress(name) as show:
        for offset in range(0, size, PART_BYTES):
            part = playable.content[offset : offset + PART_BYTES]
            if playable.has_changed:
                break
            request = WriteFileChunkRequest(name, upload, size, offset, part, force)
            is_stored = node.ask(request, host or None)
            show(offset / size)
    if not is_stored:
        raise MsnetError(f"{path} has changed meanwhile. Put it again.")
    print(printable(f"put {host}:{name}"))


@file.command()
@click.argument("place", metavar="HOST:NAME")
@click.argument("path", type=click.Path(path_type=Path), metavar="[FILE]", default=".")
@_force_option
@node_option
def get(place: str, path: Path, force: bool) -> None:
    """Copy a file from a host, to FILE or to this folder."""
    host, name = _host_and_name(place)
    path = path / name if os.path.isdir(path) else path  # noqa: PTH112 - it never raises
    files.check_new(path, force)
    with dial() as node, progress(name) as show:
        first = part = node.ask(ReadFileChunkRequest(name, 0), host)
        files.check_size(Path(name), first.size, MAX_FILE_BYTES)
        try:
            with files.replacing(path) as draft:
                while draft.write(part.content) and draft.tell() < first.size:
                    show(draft.tell() / first.size)
                    part = node.ask(ReadFileChunkRequest(name, draft.tell()), host)
                    if part.stamp != first.stamp:
                        break
                if part.stamp != first.stamp or draft.tell() != first.size:
                    raise MsnetError(f"{place} has changed meanwhile. Get it again.")
                files.check_new(path, force)
        except OSError as error:
            raise files.unwritable(path, error) from None
    print(printable(f"saved {path}"))


@file.command()
@click.argument("place", metavar="HOST:NAME")
@node_option
def remove(place: str) -> None:
    """Remove a file from a host."""
    host, name = _host_and_name(place)
    print_notes(ask(RemoveFileRequest(name), host))

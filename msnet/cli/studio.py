"""The `msnet studio` commands: the whole studio in one file, and combined components."""

import itertools
from pathlib import Path

import click

from msnet.cli.options import ADDRESS, dial, json_option, key_values, node_option
from msnet.cli.output import inform, print_json
from msnet.errors import MsnetError, first_of, printable, raise_problems
from msnet.studio import combining, comparing, document, opening, saving
from msnet.system import files

_MAX_LISTED = 5
_file_argument = click.argument("file", type=click.Path(path_type=Path))
_map_option = click.option(
    "--map",
    "hosts",
    multiple=True,
    callback=key_values,
    metavar="OLD=NEW",
    help="Use another host.",
)
_name_option = click.option(
    "--as", "name", required=True, metavar="NAME", help="The new component."
)
_replace_option = click.option(
    "--replace", is_flag=True, help="Patch it in, and stop the originals."
)


@click.group()
def studio() -> None:
    """Save and restore the whole studio, or make one component of several."""


@studio.command()
@_file_argument
@node_option
def save(file: Path) -> None:
    """Save the components, connections, states and scenes of all hosts."""
    with dial() as node:
        saved, problems = saving.save(node)
    done = "saved"
    if loss := _why_keep(file, saved) or (problems and file.is_file() and "this one is not whole"):
        kept = f"the earlier file is kept as {_keep_copy(file)}"
        done += f", and {kept}"
    document.write(saved, file)
    raise_problems(problems, done)
    if loss:
        inform(f"note: {kept}, since {loss}.")
    scenes = f"{len(saved.scenes)} scenes, " * bool(saved.scenes)
    print(
        f"saved {scenes}{len(saved.components)} components and {len(saved.connections)} connections"
    )


def _why_keep(file: Path, saved: document.StudioFileContents) -> str:
    """Return why the existing file needs a backup copy, or "" if it does not."""
    if not file.is_file() or not file.stat().st_size:
        return ""
    try:
        lost = saving.dropped(document.read(file), saved)
    except MsnetError:
        return "it could not be read"
    if not lost and document.has_comments(file):
        return "only that has your comments"
    return f"only that has {first_of(lost, _MAX_LISTED)}" if lost else ""


def _keep_copy(file: Path) -> Path:
    copies = (Path(f"{file}.{number}.bak") for number in itertools.count(1))
    copy = next(path for path in copies if not path.exists())
    files.write_atomically(copy, files.read_bytes(file, document.MAX_DOCUMENT_BYTES))
    return copy


@studio.command("open")
@_file_argument
@click.option("--no-state", is_flag=True, help="Leave settings as they are, or at their defaults.")
@click.option("--replace", is_flag=True, help="Remove all that the file does not have.")
@_map_option
@node_option
def open_studio(file: Path, no_state: bool, replace: bool, hosts: dict[str, str]) -> None:
    """Start what is missing, connect, and restore the states."""
    saved = document.read(file)
    with dial(opening.title_of_opening(file.name, replace)) as node:
        raise_problems(opening.open_studio(node, saved, hosts, not no_state, replace), "open")


@studio.command()
@_file_argument
@_map_option
@json_option
@node_option
@click.pass_context
def diff(context: click.Context, file: Path, hosts: dict[str, str], as_json: bool) -> None:
    """Show what `open --replace` would change. Status 1 if anything."""
    saved = document.read(file)
    with dial() as node:
        found, problems = comparing.differences(node, saved, hosts)
    if as_json:
        print_json(found)
    elif found or not problems:
        print("\n".join(printable(str(each)) for each in found) or "the studio is as in the file")
    raise_problems(problems, "compared")
    context.exit(1 if found else 0)


@studio.command()
@_file_argument
@_map_option
@node_option
def load(file: Path, hosts: dict[str, str]) -> None:
    """Restore the states of the components that are present, and nothing else."""
    saved = document.read(file)
    with dial(f"loaded the settings of {file.name}") as node:
        raise_problems(opening.load_studio(node, saved, hosts), "loaded")


@studio.command()
@_file_argument
@_map_option
@node_option
def close(file: Path, hosts: dict[str, str]) -> None:
    """Ask that file's components to quit, and no others."""
    saved = document.read(file)
    with dial(f"closed {file.name}") as node:
        raise_problems(opening.close_studio(node, saved, hosts), "closed")


@studio.command()
@click.argument("folder", type=ADDRESS)
@_name_option
@_replace_option
@node_option
def bundle(folder: str, name: str, replace: bool) -> None:
    """Make one component of a folder of components."""
    with dial(f"bundled {folder} as {name}") as node:
        print("started", combining.bundle(node, folder, name, replace))


@studio.command()
@click.argument("chain", type=ADDRESS, nargs=-1, required=True, metavar="ADDRESS...")
@_name_option
@_replace_option
@node_option
def fuse(chain: tuple[str, ...], name: str, replace: bool) -> None:
    """Compute one component that does what a chain does."""
    with dial(f"fused a chain as {name}") as node:
        print("started", combining.fuse(node, list(chain), name, replace))

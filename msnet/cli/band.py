"""The `msnet part`, `msnet setlist` and `msnet replace` commands."""

from pathlib import Path

import click

from msnet.cli.options import ADDRESS, ask, json_option, node_option
from msnet.cli.output import print_json, print_notes, print_table
from msnet.errors import printable, raise_problems
from msnet.show.scenes.requests import (
    AddPartRequest,
    ListPartsRequest,
    ListSetListsRequest,
    RemovePartRequest,
    RemoveSetListRequest,
    ReplaceClientRequest,
    SaveSetListRequest,
    UseSetListRequest,
)
from msnet.studio import program_table


@click.group()
def part() -> None:
    """Give a player a scene list of their own."""


@part.command("add")
@click.argument("name")
@click.argument("members", type=ADDRESS, nargs=-1, required=True, metavar="ADDRESS...")
@node_option
def add_part(name: str, members: tuple[str, ...]) -> None:
    """Make a part of these clients, or add them to it."""
    made = ask(AddPartRequest(name, list(members)))
    print_notes(made.notes)
    raise_problems(made.problems, "done")
    print(f"added {', '.join(made.addresses)} to the part {printable(name)}")


@part.command("remove")
@click.argument("name")
@click.argument("members", type=ADDRESS, nargs=-1, metavar="[ADDRESS...]")
@node_option
def remove_part(name: str, members: tuple[str, ...]) -> None:
    """Take clients out of a part. With none, remove it with its scenes and triggers."""
    made = ask(RemovePartRequest(name, members))
    print_notes(made.notes)
    raise_problems(made.problems, "done")


@part.command("list")
@json_option
@node_option
def list_parts(as_json: bool) -> None:
    """Show each part, with its current scene."""
    found = ask(ListPartsRequest())
    if as_json:
        print_json(found)
        return
    rows = [(each.name, each.current or "", ", ".join(each.members)) for each in found]
    print_table(["part", "scene", "members"], rows)


@click.group()
def setlist() -> None:
    """Put the songs in tonight's order."""


@setlist.command("save")
@click.argument("name")
@click.argument("scenes", nargs=-1, required=True, metavar="SCENE...")
@node_option
def save_set_list(name: str, scenes: tuple[str, ...]) -> None:
    """Store an order of scenes of the main list. One may come twice."""
    made = ask(SaveSetListRequest(name, list(scenes)))
    print_notes(made.notes)
    raise_problems(made.problems, "saved")
    print(f"saved the set list {printable(name)}")


@setlist.command("use")
@click.argument("name", required=False)
@click.option("--none", "uses_none", is_flag=True, help="Go back to the scenes' own order.")
@node_option
def use_set_list(name: str | None, uses_none: bool) -> None:
    """Let next, previous and the numbers follow a set list. No scene is called."""
    if (name is None) != uses_none:
        raise click.UsageError("Give either NAME or --none.")
    raise_problems(ask(UseSetListRequest(name)), "done")


@setlist.command("list")
@json_option
@node_option
def list_set_lists(as_json: bool) -> None:
    """Show the set lists."""
    found = ask(ListSetListsRequest())
    if as_json:
        print_json(found)
        return
    rows = [(each.name, "in use" * each.in_use, ", ".join(each.scenes)) for each in found]
    print_table(["set list", "", "scenes"], rows)


@setlist.command("remove")
@click.argument("name")
@node_option
def remove_set_list(name: str) -> None:
    """Remove a set list. Its scenes stay."""
    raise_problems(ask(RemoveSetListRequest(name)), "done")


@click.command()
@click.argument("old", type=ADDRESS)
@click.argument("new", type=ADDRESS)
@click.option(
    "--programs",
    type=click.Path(path_type=Path),
    metavar="FILE.csv",
    help="A table with the columns old and new, for the programs that scenes send.",
)
@node_option
def replace(old: str, new: str, programs: Path | None) -> None:
    """Put another instrument in one's place, in the patch and in the whole show."""
    done = ask(ReplaceClientRequest(old, new, program_table.read(programs) if programs else None))
    print_notes(done.notes)
    raise_problems(done.problems, "replaced")
    print(
        f"replaced {done.old} with {done.new} in {done.connections} connections "
        f"and {done.scenes} scenes"
    )

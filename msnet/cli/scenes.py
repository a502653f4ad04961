"""The `msnet scene` commands: scenes and their triggers."""

import sys
from collections.abc import Iterator

import click
from msgspec.structs import replace

from msnet.cli.options import ADDRESS, as_usage_error, ask, dial, json_option, node_option
from msnet.cli.output import print_json, print_notes, print_table
from msnet.errors import printable, raise_problems
from msnet.model.message_text import parse_events
from msnet.model.scene_change import of_part
from msnet.show.model.checks import part_name
from msnet.show.model.records import SceneEntryMessage, SceneTrigger
from msnet.show.model.running_order import numbered_title
from msnet.show.model.trigger_messages import check_trigger
from msnet.show.scenes.requests import (
    EditSceneRequest,
    GoToSceneRequest,
    ListScenesReply,
    ListScenesRequest,
    RemoveSceneRequest,
    RemoveSceneTriggerRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
    SaveSceneRequest,
    SceneChangeReply,
    SceneTriggerListEntry,
    SetSceneTriggerRequest,
)

_part_option = click.option(
    "--part", default="", metavar="NAME", help="Use that part's scenes, not the main list."
)


def _calls(context: click.Context, _: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    for text in [text for text in texts if "=" not in text]:
        raise click.UsageError(f"Write {printable(text)} as PART=SCENE.", context)
    pairs = [(part.strip(), scene.strip()) for part, _, scene in (t.partition("=") for t in texts)]
    if len({part.casefold() for part, _ in pairs}) < len(pairs):
        raise click.UsageError("A part is named twice. Call one scene of each.", context)
    return dict(pairs)


def _entry_messages(address: str, text: str) -> list[SceneEntryMessage]:
    with as_usage_error():
        events = parse_events(text)
    if not events:
        raise click.UsageError(f"The message for {address} is empty.")
    return [SceneEntryMessage(address, event.raw, event.port) for event in events]


def _title(reply: SceneChangeReply, part: str) -> str:
    return numbered_title(reply.number, printable(part), reply.name)


@click.group()
def scene() -> None:
    """Store the patch of each song, and change between them."""


@scene.command()
@click.argument("name")
@click.option(
    "--send",
    "sends",
    type=(ADDRESS, str),
    multiple=True,
    metavar="ADDRESS MESSAGE",
    help="Send this on entry, instead of what the scene sends to ADDRESS already.",
)
@click.option("--no-send", is_flag=True, help="Send nothing on entry.")
@click.option("--note", metavar="TEXT", help="A note for the stage.")
@click.option(
    "--call",
    "calls",
    multiple=True,
    callback=_calls,
    metavar="PART=SCENE",
    help="Also change that part's scene.",
)
@_part_option
@node_option
def save(
    name: str,
    sends: tuple[tuple[str, str], ...],
    no_send: bool,
    note: str | None,
    calls: dict[str, str],
    part: str,
) -> None:
    """Store the present connections and settings as a scene, and make it current."""
    if sends and no_send:
        raise click.UsageError("Give either --send or --no-send.")
    entry = [message for each in sends for message in _entry_messages(*each)]
    saved = ask(SaveSceneRequest(name, entry if sends or no_send else None, part, note, calls))
    print_notes(saved.notes)
    raise_problems(saved.problems, f"saved as {_title(saved, part)}")
    print(f"saved {_title(saved, part)}")


@scene.command()
@click.argument("which", metavar="NAME|NUMBER|next|previous")
@click.option("--from", "only_from", metavar="SCENE", help="Only if this scene is still current.")
@_part_option
@node_option
def go(which: str, only_from: str | None, part: str) -> None:
    """Change to a scene, on all hosts."""
    entered = ask(GoToSceneRequest(which, part, only_from))
    print_notes(entered.notes)
    raise_problems(entered.problems, f"in {_title(entered, part)}")
    end = "last" if which.strip().casefold() == "next" else "first"
    print(_title(entered, part) + f" is the {end}, and stays" * entered.is_unchanged)


@scene.command("list")
@_part_option
@json_option
@node_option
def list_scenes(part: str, as_json: bool) -> None:
    """Show the scenes and their triggers."""
    found = ask(ListScenesRequest(part))
    if as_json:
        print_json(found)
        return
    title = f"set list {found.setlist.name}" if found.setlist else "scene"
    print_table(["", title, "", "note" * any(each.note for each in found.scenes)], _rows_of(found))
    if found.triggers:
        print()
        headings = ["trigger", "next", "previous", "programs", ""]
        print_table(headings, map(_row_of, found.triggers))
    print_notes(found.overruled)


def _rows_of(found: ListScenesReply) -> Iterator[list[object]]:
    """Yield the scenes in their running order, and then, with no number, those outside it."""
    notes = {each.name: " ".join(each.note.split()) for each in found.scenes}
    running = found.setlist.scenes if found.setlist else list(notes)
    others = [name for name in notes if name not in running] if found.setlist else []
    for number, name in enumerate([*running, *others], 1):
        is_here = not found.setlist or found.setlist.number in (None, number)
        state = "current, changed" if found.changed else "current"
        state *= is_here and name == found.current
        yield [number if number <= len(running) else "", name, state, notes[name]]


def _row_of(trigger: SceneTriggerListEntry) -> list[str]:
    channel = f"channel {trigger.programs}" if trigger.programs else ""
    songs = "song select" * trigger.songs
    return [trigger.address, trigger.next or "", trigger.previous or "", channel, songs]


@scene.command()
@click.argument("name", required=False)
@click.option("--all", "shows_all", is_flag=True, help="Show every scene: the cue sheet.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, for a spreadsheet.")
@_part_option
@json_option
@node_option
def show(name: str | None, shows_all: bool, as_csv: bool, part: str, as_json: bool) -> None:
    """Say what a scene does. Without NAME, it is the current one."""
    from msnet.studio import cue_sheet  # which `scene go` should not wait for

    if (name is not None and shows_all) or (as_csv and as_json):
        raise click.UsageError("Give either NAME or --all, and either --csv or --json.")
    with dial() as node:
        is_whole = shows_all or (as_csv and name is None)
        rows = cue_sheet.of_show(node, part) if is_whole else [cue_sheet.of_scene(node, name, part)]
    if as_json:
        print_json(rows)
    elif as_csv:
        sys.stdout.buffer.write(cue_sheet.as_csv(rows))
    else:
        print("\n\n".join("\n".join(map(printable, cue_sheet.in_words(row))) for row in rows))


def _edit(request: EditSceneRequest) -> None:
    edited = ask(request)
    print_notes(edited.notes)
    raise_problems(edited.problems, "done")


@scene.command()
@click.argument("name")
@click.argument("address", type=ADDRESS)
@click.argument("message", nargs=-1, required=True)
@click.option("--remove", is_flag=True, help="Let the scene send it no longer.")
@_part_option
@node_option
def send(name: str, address: str, message: tuple[str, ...], remove: bool, part: str) -> None:
    """Add an entry message to a scene, without calling the scene."""
    messages = tuple(_entry_messages(address, " ".join(message)))
    _edit(EditSceneRequest(name, part, () if remove else messages, messages if remove else ()))


@scene.command(context_settings={"ignore_unknown_options": True})  # a note may begin with -
@click.argument("name")
@click.argument("text")
@_part_option
@node_option
def note(name: str, text: str, part: str) -> None:
    """Give a scene a note for the stage. An empty one removes it."""
    _edit(EditSceneRequest(name, part, note=text))


@scene.command()
@click.argument("name")
@click.argument("calls", nargs=-1, required=True, callback=_calls, metavar="PART=SCENE...")
@node_option
def call(name: str, calls: dict[str, str]) -> None:
    """Let a scene of the main list change the parts' scenes. PART= removes a call."""
    _edit(EditSceneRequest(name, calls=calls))


@scene.command()
@click.argument("name")
@_part_option
@node_option
def remove(name: str, part: str) -> None:
    """Remove a scene. What is connected now stays."""
    raise_problems(ask(RemoveSceneRequest(name, part)), "done")


@scene.command()
@click.argument("old")
@click.argument("new")
@_part_option
@node_option
def rename(old: str, new: str, part: str) -> None:
    """Give a scene another name."""
    raise_problems(ask(RenameSceneRequest(old, new, part)), "done")


@scene.command()
@click.argument("name")
@click.argument("number", type=int)
@_part_option
@node_option
def move(name: str, number: int, part: str) -> None:
    """Give a scene another place in the list."""
    raise_problems(ask(ReorderSceneRequest(name, number, part)), "done")


@scene.command()
@click.argument("address", type=ADDRESS)
@click.option("--next", default="", metavar="MESSAGE", help="Such as `control_change 80`.")
@click.option("--previous", default="", metavar="MESSAGE", help="Such as `note_on A0`.")
@click.option(
    "--programs",
    type=click.IntRange(1, 16),
    metavar="CHANNEL",
    help="Program 0 on this channel calls scene 1, and so on.",
)
@click.option("--songs", is_flag=True, help="Song Select 0 calls scene 1, and so on.")
@click.option("--remove", is_flag=True, help="Let ADDRESS change no scene.")
@_part_option
@node_option
def trigger(
    address: str,
    next: str,
    previous: str,
    programs: int | None,
    songs: bool,
    remove: bool,
    part: str,
) -> None:
    """Let what ADDRESS sends change the scene. Those messages go no further."""
    if remove:
        if next or previous or programs or songs:
            raise click.UsageError("--remove goes with no other option but --part.")
        raise_problems(ask(RemoveSceneTriggerRequest(address, part)), "done")
        return
    channel = programs and programs - 1
    wanted = SceneTrigger(address, next.strip(), previous.strip(), channel, songs)
    with as_usage_error():
        check_trigger(wanted)
        wanted = replace(wanted, part=part and part_name(part))
    made = ask(SetSceneTriggerRequest(wanted))
    print_notes(made.notes)
    raise_problems(made.problems, "done")
    print(f"{made.addresses[0]} changes the scene{of_part(wanted.part)}")

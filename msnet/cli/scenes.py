"""The `msnet scene` commands: scenes and their triggers."""

import click

from msnet.cli.options import ADDRESS, as_usage_error, ask, json_option, node_option
from msnet.cli.output import print_json, print_notes, print_table
from msnet.errors import raise_problems
from msnet.model.message_text import parse_events
from msnet.show.model.parts import SceneEntryMessage, SceneTrigger
from msnet.show.model.trigger_messages import check_trigger
from msnet.show.scenes.requests import (
    GoToSceneRequest,
    ListScenesRequest,
    RemoveSceneRequest,
    RemoveSceneTriggerRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
    SaveSceneRequest,
    SceneTriggerListEntry,
    SetSceneTriggerRequest,
)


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
@node_option
def save(name: str, sends: tuple[tuple[str, str], ...], no_send: bool) -> None:
    """Store the present connections and settings as a scene, and make it current."""
    if sends and no_send:
        raise click.UsageError("Give either --send or --no-send.")
    entry = []
    for address, text in sends:
        with as_usage_error():
            events = parse_events(text)
        if not events:
            raise click.UsageError(f"The message for {address} is empty.")
        entry += [SceneEntryMessage(address, event.raw, event.port) for event in events]
    saved = ask(SaveSceneRequest(name, entry if sends or no_send else None))
    print_notes(saved.notes)
    raise_problems(saved.problems, f"saved as scene {saved.number}")
    print(f"saved scene {saved.number}: {saved.name}")


@scene.command()
@click.argument("which", metavar="NAME|NUMBER|next|previous")
@node_option
def go(which: str) -> None:
    """Change to a scene, on all hosts."""
    entered = ask(GoToSceneRequest(which))
    print_notes(entered.notes)
    raise_problems(entered.problems, f"in scene {entered.number}: {entered.name}")
    end = "last" if which.strip().casefold() == "next" else "first"
    stays = f" is the {end}, and stays" * entered.is_unchanged
    print(f"scene {entered.number}: {entered.name}{stays}")


@scene.command("list")
@json_option
@node_option
def list_scenes(as_json: bool) -> None:
    """Show the scenes and their triggers."""
    found = ask(ListScenesRequest())
    if as_json:
        print_json(found)
        return
    state = "current, changed" if found.changed else "current"
    rows = [
        (number, each.name, state * (each.name == found.current))
        for number, each in enumerate(found.scenes, 1)
    ]
    print_table(["", "scene", ""], rows)
    if found.triggers:
        print()
        print_table(["trigger", "next", "previous", "programs"], map(_row_of, found.triggers))
    print_notes(found.overruled)


def _row_of(trigger: SceneTriggerListEntry) -> list[str]:
    channel = f"channel {trigger.programs}" if trigger.programs else ""
    return [trigger.address, trigger.next or "", trigger.previous or "", channel]


@scene.command()
@click.argument("name")
@node_option
def remove(name: str) -> None:
    """Remove a scene. What is connected now stays."""
    raise_problems(ask(RemoveSceneRequest(name)), "done")


@scene.command()
@click.argument("old")
@click.argument("new")
@node_option
def rename(old: str, new: str) -> None:
    """Give a scene another name."""
    raise_problems(ask(RenameSceneRequest(old, new)), "done")


@scene.command()
@click.argument("name")
@click.argument("number", type=int)
@node_option
def move(name: str, number: int) -> None:
    """Give a scene another place in the list."""
    raise_problems(ask(ReorderSceneRequest(name, number)), "done")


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
@click.option("--remove", is_flag=True, help="Let ADDRESS change no scene.")
@node_option
def trigger(address: str, next: str, previous: str, programs: int | None, remove: bool) -> None:
    """Let what ADDRESS sends change the scene. Those messages go no further."""
    if remove:
        if next or previous or programs:
            raise click.UsageError("--remove goes with no other option.")
        raise_problems(ask(RemoveSceneTriggerRequest(address)), "done")
        return
    wanted = SceneTrigger(address, next.strip(), previous.strip(), programs and programs - 1)
    with as_usage_error():
        check_trigger(wanted)
    made = ask(SetSceneTriggerRequest(wanted))
    print_notes(made.notes)
    raise_problems(made.problems, "done")
    print(f"{made.addresses[0]} changes the scene")

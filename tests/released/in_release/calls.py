"""Prints the calls of commands.json in hex, from the release's own encoder."""

import msgspec
from msnet.components.made import EDGE, INSIDE, Contents, Part
from msnet.kernel.directory import Connection
from msnet.kernel.filter import Filter

from msnet import ipc
from msnet.components.mapping import Mapping
from msnet_protocol.mag import Kind, Message

RUN = "load-000000000000"
IDENTIFIER = bytes(range(0xF8, 0x100))
FILTER = Filter.of(["notes", "sysex"], [0, 9], [0, 200])
FUSED = Mapping.of(key=lambda channel, note: (channel, note + 2))
BUNDLE = Contents(
    [Part("echo", "echo", {"repeats": 1})],
    connections=[Connection(EDGE, f"{INSIDE}:echo"), Connection(f"{INSIDE}:echo", EDGE, FILTER, 5)],
)

calls = []


def call(command, /, **arguments):
    calls.append((command, msgspec.to_builtins(arguments, builtin_types=[bytes])))


def mag(address, *fields):
    call("mag", address=address, message=Message(*fields).encode())


call("components")
call("check_component", component="transpose", state={"semitones": 12})
call("check_component", component="bundle", state=BUNDLE)
call("check_component", component="transpose", state={"semitones": 99})
call("start_component", component="transpose", address="a:up", state={}, identifier=IDENTIFIER)
call("start_component", component="echo", address="a:echo", state={"decay": "0.5"}, identifier=None)
call("start_component", component="clock", address="a:tick", state={"bpm": 90.0})
call("start_component", component="echo", address="a:echo", state={})
call("start_component", component="echo", address="a:short", state={}, identifier=b"\1")
call("start_component", component="theremin", address="a:theremin", state={})
call("settings", address="a:up", changes={"semitones": "7"})
call("settings", address="a:echo", changes={})
call("settings", address="a:tick", changes={"bpm": 100})
call("settings", address="a:desk", changes={})

mag("a:up", Kind.DUMP_REQUEST)
mag("a:up", Kind.SET, b"", b"TRSP", 0, b"-5")
mag("a:up", Kind.DESCRIBE_REQUEST)
mag("a:up", Kind.DUMP, IDENTIFIER, b"TRSP", 0, b'{"semitones":3}')
call("settings", address="a:up", changes={})
mag("a:tick", Kind.QUIT_REQUEST)
mag("a:tick", Kind.DUMP_REQUEST)

call("keep_recipe", name="hall", component="bundle", state=BUNDLE)
call("keep_recipe", name="lead", component="fused", state=FUSED)
call("keep_recipe", name="echo", component="bundle", state=BUNDLE)
call("start_component", component="hall", address="a:hall", state={}, identifier=IDENTIFIER)
call("start_component", component="lead", address="a:lead", state={}, identifier=None)
mag("a:hall", Kind.DUMP_REQUEST)

call("patch", add=[Connection("a:up", "a:echo")], remove=[])
call("patch", add=[Connection("a:echo", "b:synth", FILTER, 5000)], remove=[])
call(
    "patch",
    add=[Connection("a:hall", "a:lead", network_delay=True, allow_feedback=True)],
    remove=[("a:up", "a:echo")],
)
call("patch", add=[], remove=[("a:never", "b:there")])
call("patch", add=[Connection("b:keys", "a:up")], remove=[])

call("folder", action="add", address="a:rack")
call("folder", action="add", address="a:spare")
call("move", address="a:up", folder="a:rack/")
call("move", address="a:rack/up", folder="a:")
call("move", address="a:up", folder="a:rack/")
call("folder", action="hide", address="a:rack")
call("folder", action="hide", address="a:spare")
call("folder", action="show", address="a:spare")
call("folder", action="remove", address="a:spare")
call("folder", action="hide", address="a:echo")
call("patch", add=[Connection("a:rack/", "a:rack/up")], remove=[])

call("silence", address="a:")
call("silence", address="a:desk")
call("add_port", name="stored")
call("add_port", name="keys")
call("start_component", component="split", address="a:brief", state={}, identifier=None)
call("stop_component", address="a:brief")
call("stop_component", address="a:desk")
call("stats")

call("report_load", run=RUN)
call("open_load")
call("add_load_users", run=RUN, users=2, sink=f"a:{RUN}")
call("add_load_users", run=RUN, users=1, sink="a:echo")
call("start_load", run=RUN, seconds=0.01)
call("report_load", run=RUN)
call("close_load", run=RUN)

call("yet_to_come")
call("add_driver", name="dx7", table={"driver": "serial", "path": "dx7"})  # only from its machine
call("stats", yet_to_come=True)

for number, (command, arguments) in enumerate(calls):
    print(ipc.frame(ipc.Call(number, command, arguments))[4:].hex())

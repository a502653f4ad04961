from types import SimpleNamespace

import pytest

from msnet import SECOND


@pytest.fixture
def duo(studio):
    """ann plays a:keys into c:piano, and bob b:keys into c:organ. Each has three sounds.

    A sound's number is its program and its transposition. The song One calls both first sounds,
    and Two ann's third and bob's second.
    """
    a, b, c = studio.start("abc")
    made = SimpleNamespace(a=a, b=b, c=c)
    for host, part, synth in ((a, "ann", "piano"), (b, "bob", "organ")):
        setattr(made, part, studio.plug(f"{host.name}:keys"))
        setattr(made, synth, studio.plug(f"c:{synth}"))
        host.component("transpose", "up")
        host.add_part(part, "keys", "up")
        host.connect("keys", "up")
        host.connect("up", f"c:{synth}")
        for number in (1, 2, 3):
            host.settings("up", semitones=number)
            host.save(f"sound {number}", (f"c:{synth}", f"c0 0{number}"), part=part)
    a.save("One", calls={"ann": "sound 1", "bob": "sound 1"})
    a.save("Two", calls={"ann": "3", "bob": "2"})
    a.go("One")
    studio.run(5 * SECOND)
    made.piano.take(), made.organ.take()
    return made

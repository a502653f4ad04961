import pytest

from msnet import SECOND


@pytest.fixture
def band(studio):
    """a, b and c, in the first of four songs. Each song sends its number to b:synth."""
    a, b, c = studio.start("abc")
    studio.plug("a:keys")
    synth = studio.plug("b:synth")
    a.connect("keys", "b:synth")
    for number, name in enumerate(["Overture", "Ballad", "Harbour", "Encore"], 1):
        a.save(name, ("b:synth", f"c0 0{number}"))
    a.go("1")
    studio.run(5 * SECOND)
    synth.take()
    return a, b, c, synth

"""A document that would pass a limit is refused whole."""

import pytest


def connections(count, section="connections", name="synth"):
    entry = '[[%s]]\nsource = "a:keys"\ndestination = "a:%s %d"\n'
    return "".join(entry % (section, name, number) for number in range(count))


def scenes(count, size, first=0):
    inner = connections(size, "scenes.connections", "x" * 100)
    return "".join(f'[[scenes]]\nname = "S{first + n}"\n{inner}' for n in range(count))


COMPONENT = '[[components]]\naddress = "a:up"\ncomponent = "transpose"\n'
PORTS = "".join(f'[[ports]]\naddress = "a:port {number}"\n' for number in range(129))


def write(path, body):
    path.write_text(f"version = 2\n{body}[end]\n")
    return path


@pytest.mark.parametrize(
    ("before", "body", "limit"),
    [
        ("", connections(2100), "2048"),
        (connections(1100, name="old"), connections(1100), "2048"),
        ("", PORTS, "128"),
        ("", scenes(1000, 30), "4194304"),
        (scenes(10, 1500), scenes(10, 1500, first=10), "4194304"),
    ],
    ids=["connections", "with the studio's", "ports", "scenes", "with the studio's scenes"],
)
def test_nothing_changes(studio, tmp_path, before, body, limit):
    (a,) = studio.start("a")
    a.msnet("studio", "open", write(tmp_path / "old.toml", scenes(1, 1, first=5000) + before))
    kept = a.call("list"), a.msnet("scene", "list")
    document = write(tmp_path / "new.toml", COMPONENT + body)
    for flags in ([], ["--replace"])[: 1 if before else 2]:
        error = a.refusal("studio", "open", document, *flags)
        assert limit in error and len(error) < 250
        assert (a.call("list"), a.msnet("scene", "list")) == kept

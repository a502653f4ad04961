import errno
from datetime import datetime

import pytest

from msnet import MS, SECOND, Event
from msnet.control.requests.status import RunDiagnosticsRequest
from msnet.log import pages
from msnet.log.export import tracks_of
from msnet.log.reading import LogReader, merged
from msnet.log.ring import LogFileRing
from msnet.model.describe import EventTextFormatter
from msnet.model.times import local_time, parse_time_of_day
from msnet.testing.computer import NOON
from msnet_protocol.units import NEVER

ALL_TIME = range(NEVER)


def lines_of(folder, ring="happenings", span=ALL_TIME):
    return list(LogReader(folder.name, LogFileRing(folder, ring).extract, span).lines())


def told(host, *kinds):
    return [
        (each.what, *each.details.values()) for each in lines_of(host.folder) if each.what in kinds
    ]


def write(ring, time, limit=10**6, text=""):
    happening = pages.LogEntry("tick", {"text": text})
    ring.append(pages.encode(pages.LogPage([happening]), time), time, limit)


def test_what_happens_is_told_with_its_time_of_day(studio, a):
    keys, _ = studio.patched()
    a.save("one")
    studio.part("ab")
    keys.play("90 3c 40", wait=200 * MS)
    studio.part()
    studio.run(2 * SECOND)
    b = studio.hosts["b"]
    assert {what for what, *_ in told(b, "packets_lost", "path_up")} == {"packets_lost", "path_up"}
    a.stop()
    left_at = NOON + studio.world.now
    studio.run(SECOND)
    assert told(b, "host_joined", "device_came", "connected", "scene", "host_gone") == [
        ("host_joined", "a"),
        ("device_came", "a:keys"),
        ("device_came", "b:synth"),
        ("connected", "a:keys -> b:synth"),
        ("scene", "one", "saved"),
        ("host_gone", "a"),
    ]
    nearby = lines_of(b.folder, span=range(left_at - 20 * MS, left_at + 20 * MS))
    assert nearby[0].what == "host_gone"
    assert lines_of(b.folder, "events") == []


def test_events_are_kept_at_both_ends_and_exported_once(studio):
    a, b = studio.start("ab", log_events="on")
    keys, _ = studio.patched()
    studio.plug("b:other")
    a.connect("keys", "b:other")
    played_at = NOON + studio.world.now
    keys.play("90 3c 40, 90 3c 40", wait=SECOND)
    keys.unplug()
    studio.run(SECOND)
    sent, heard = (lines_of(host.folder, "events") for host in (a, b))
    assert [round(each[0].time - played_at, -3) for each in (sent, heard)] == [0, 80 * MS]
    assert sorted((*e.details.values(), e.event.raw.hex()) for e in heard) == [
        ("a:keys", to, raw)
        for to in ("b:other", "b:synth")
        for raw in ["803c40"] * 2 + ["903c40"] * 2
    ]
    assert [e.raw.hex() for e in tracks_of(merged([sent, heard]))["a:keys"]] == ["903c40"] * 2


def test_a_full_disk_stops_the_log_until_it_has_room_and_never_the_music(studio, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    _, b = studio.start("ab", log_events="on")
    keys, synth = studio.patched()
    with monkeypatch.context() as patch:
        patch.setattr(LogFileRing, "append", fail)
        keys.play("90 3c 40", wait=SECOND)
        assert synth.hex == "90 3c 40"
        assert "has stopped: No space" in b.ask(RunDiagnosticsRequest()).log_problem
    studio.run(6 * SECOND)
    assert (b.ask(RunDiagnosticsRequest()).log_problem, len(lines_of(b.folder, "events"))) == (
        "",
        1,
    )


def test_the_oldest_makes_way(tmp_path):
    for start in (0, 2000):  # two runs
        ring = LogFileRing(tmp_path, "happenings")
        for second in range(start, start + 2000):
            write(ring, second * SECOND, 100_000, "x" * 50)
    assert 80_000 < sum(path.stat().st_size for path in tmp_path.glob("log/*")) <= 100_000
    seconds = [line.time // SECOND for line in lines_of(tmp_path)]
    assert seconds == list(range(seconds[0], 4000))


def test_a_time_is_found_after_the_clock_was_set_back(tmp_path):
    ring = LogFileRing(tmp_path, "happenings")
    for second in (500, 900, 100, 300):
        write(ring, second * SECOND)
    for second in (100, 300, 900):
        assert len(lines_of(tmp_path, span=range(second * SECOND, second * SECOND + 1))) == 1


def test_a_torn_or_damaged_page_costs_only_itself(tmp_path):
    ring = LogFileRing(tmp_path, "happenings")
    for text in ("one", "two", "six"):
        write(ring, SECOND, text=text)
    (path,) = tmp_path.glob("log/*")
    whole = path.read_bytes()
    for end in range(len(whole)):
        path.write_bytes(whole[:end])
        assert len(lines_of(tmp_path)) == sum(
            each in whole[: end - 1 if end else 0] for each in (b"one", b"two")
        )
    path.write_bytes(whole.replace(b"two", b"ten"))
    write(LogFileRing(tmp_path, "happenings"), SECOND, text="new")
    assert [line.details["text"] for line in lines_of(tmp_path)] == ["one", "six", "new"]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("9:30", "2026-06-21 09:30"),
        ("21:30:15.5", "2026-06-20 21:30:15.5"),
        ("2026-06-01T08:00", "2026-06-01 08:00"),
        ("2026-06-01 08:00:01", "2026-06-01 08:00:01"),
        ("10min", "2026-06-21 11:50"),
        (" 90 s ago", "2026-06-21 11:58:30"),
    ],
)
def test_times_as_people_type_them(text, meant):
    now = round(datetime(2026, 6, 21, 12).timestamp()) * SECOND
    assert local_time(parse_time_of_day(text, now)) == datetime.fromisoformat(meant).astimezone()


@pytest.mark.parametrize("text", ["", "30", "25:00", "soon", "2026-13-01", "nan s", "inf h"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(ValueError, match="is not a time"):
        parse_time_of_day(text, NOON)


def test_quarter_frames_are_told_as_a_time_code():
    describe = EventTextFormatter().describe
    lines = [
        describe(Event(bytes([0xF1, data]))) for data in bytes.fromhex("72 04 10 23 30 42 50 61 72")
    ]
    assert ["timecode" in line for line in lines] == [False] * 8 + [True]
    assert lines[-1].endswith("(timecode 01:02:03:04, 25 fps)")

import io
import os
import time

import mido
import pytest
from playwright.sync_api import expect

from tests.rig.browser import PHONE
from tests.rig.serial import plug_serial
from tests.rig.studio import until
from tests.rig.virtual import dump

NAME = "ソング #1 & 100%.mid"


def song():
    """Its second note comes after 100 s."""
    track = mido.MidiTrack()
    for note, rest in ((60, 0), (72, 96_000)):
        track.append(mido.Message("note_on", note=note, time=rest))
        track.append(mido.Message("note_off", note=note, time=48))
    mido.MidiFile(tracks=[track]).save(file=(content := io.BytesIO()))
    return content.getvalue()


def files_of_b(bay):
    bay.view("Files")
    bay.field("Host").select_option("b")
    expect(bay.panel("Files")).to_contain_text("No files yet")


def test_a_file_is_uploaded_played_located_and_downloaded_on_another_host(patched):
    _, b, _, synth, bay = patched
    files_of_b(bay)
    bay.choose_file(bay.button("Upload a file"), NAME, song())
    bay.says(f"{NAME} is on b", "done")
    bay.click(f"Play {NAME}")
    bay.says("First choose")
    bay.field("Plays to").select_option("b:synth")
    until(lambda: len(b.call("list")["connections"]) == 2)
    bay.wait_until_applied("Plays to")
    bay.click(f"Play {NAME}")
    synth.expect(2)
    expect(bay.panel("Player")).to_contain_text("Playing at 0:0")
    bay.type("Go to", "1:39")
    expect(bay.panel("Player")).to_contain_text("Stopped at")  # by itself, at the end
    assert synth.hex == ["90 3c 40", "80 3c 40", "90 48 40", "80 48 40"]
    assert bay.download(bay.field(f"Download {NAME}")) == (NAME, song())


def test_a_bad_upload_is_refused_beside_its_button_and_loses_nothing(patched, tmp_path):
    _, b, _, _, bay = patched
    files_of_b(bay)
    upload = bay.button("Upload a file")
    bay.choose_file(upload, "song.mid", song())
    bay.says("is on b", "done")
    bay.choose_file(upload, "notes%2F1.txt", b"Buy strings")
    bay.says("notes%2F1.txt will not do", within=bay.panel("Files"))
    bay.choose_file(upload, "song.mid", b"Buy strings")
    bay.answer("Replace")
    bay.says("song.mid is not a MIDI file", within=bay.panel("Files"))
    with (huge := tmp_path / "huge.mid").open("wb") as file:
        file.truncate(2**28 + 1)
    bay.page.locator("#upload").set_input_files(huge)
    bay.says("huge.mid is over 256 MB")
    assert bay.download(bay.field("Download song.mid"))[1] == song()

    bay.click("Remove song.mid")
    bay.answer("Remove")
    assert b.call("files") == []
    with bay.page.expect_file_chooser() as chooser:
        upload.click()
    b.kill()
    chooser.value.set_files({"name": "song.mid", "mimeType": "", "buffer": song()})
    bay.says("Not uploaded: b does not answer")


def test_a_take_is_recorded_and_downloaded(patched):
    _, _, keys, synth, bay = patched
    files_of_b(bay)
    bay.field("Records").select_option("a:keys")
    bay.wait_until_applied("Records")
    bay.click("Record")
    bay.button("Stop recording").wait_for()
    keys.write("90 3c 40  80 3c 40")
    synth.expect(2)
    bay.click("Stop recording")

    def recorded():
        take = mido.MidiFile(file=io.BytesIO(bay.download(bay.field("Download take-1.mid"))[1]))
        return [message.hex().lower() for message in take if not message.is_meta]

    until(lambda: recorded() == synth.hex)


def test_an_instrument_is_backed_up_and_restored(patched):
    _, _, _, synth, bay = patched
    files_of_b(bay)
    request, bank = bytes.fromhex("f0 43 20 09 f7"), [dump(4104), dump(300)]
    bay.field("Instrument").select_option("b:synth")
    bay.field("Dump request").fill(request.hex(" "))
    bay.type("Save as", "bank")
    assert synth.expect(1) == [request]
    synth.write(b"".join(bank))
    bay.says("bank.syx holds 4,404 bytes from b:synth", "done")
    bay.click("Restore bank.syx")
    bay.answer("Restore", Instrument="b:synth")
    bay.says("bank.syx has reached b:synth", "done")
    assert synth.expect(3) == [request, *bank]


@pytest.mark.parametrize("name", ["song.mid", "bank.syx"])
def test_a_cut_off_upload_leaves_the_good_file(patched, name):
    *_, bay = patched
    whole = song() if name == "song.mid" else dump(300) * 2
    files_of_b(bay)
    bay.choose_file(bay.button("Upload a file"), name, whole)
    bay.says("is on b", "done")
    bay.choose_file(bay.button("Upload a file"), name, whole[:-9])
    bay.answer("Replace")
    bay.says("Not uploaded")
    bay.choose_file(bay.button("Upload a file"), f"new {name}", whole[:-9])
    bay.says(f"Not uploaded: new {name}")
    assert bay.download(bay.field(f"Download {name}"))[1] == whole


def test_a_phone_has_the_player_first_keeps_the_host_and_removes_what_was_played(
    studio, open_patchbay, tmp_path
):
    a, b, _, synth = studio.patched_pair()
    (tmp_path / "song.mid").write_bytes(song())
    b.msnet("file", "put", tmp_path / "song.mid", "b")
    bay = open_patchbay(a, **PHONE)
    bay.view("Files")
    bay.field("Host").select_option("b")
    bay.button("Play song.mid").wait_for()
    bay.page.reload()
    expect(bay.field("Host")).to_have_value("b")
    bay.field("Plays to").select_option("b:synth")
    bay.wait_until_applied("Plays to")
    bay.click("Play song.mid")
    synth.expect(2)
    assert bay.panel("Player").bounding_box()["y"] < bay.panel("Files").bounding_box()["y"]
    bay.click("Stop")
    bay.button("Play").wait_for()
    bay.click("Remove song.mid")
    bay.answer("Remove")
    assert b.call("files") == []


def test_a_slow_instrument_with_separate_sockets_is_backed_up_and_restored(studio, open_patchbay):
    a = studio.machine("a")
    inlet, outlet = plug_serial(a, "inlet", "outlet")
    bay, bank = open_patchbay(a.start()), [dump(300), dump(200)]
    bay.view("Files")
    bay.field("Instrument").select_option("a:outlet")
    bay.field("Send the request to").select_option("a:inlet")
    bay.field("Dump request").fill("f0 43 20 09 f7")
    bay.type("Save as", "bank")
    assert inlet.read(5).hex(" ") == "f0 43 20 09 f7"
    os.write(outlet.fd, b"".join(bank))
    bay.says("bank.syx holds 500 bytes", "done")

    bay.click("Restore bank.syx")
    bay.fill_in(Instrument="a:inlet", Pause_after_each_dump="1500")
    began_at = time.monotonic()
    bay.answer("Restore")
    assert inlet.read(500) == b"".join(bank)
    assert time.monotonic() - began_at >= 1.5
    bay.says("bank.syx has reached a:inlet", "done")

"""The patchbay in a large studio: how soon it answers, and what it costs the notes."""

import os
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from random import Random

from bench.routes import p99_error_ms
from bench.tools import benchmark, listed, new_studio, ratios
from msnet.control.requests.clients import OpenClientRequest
from msnet.model.directory import PatchConnection
from msnet.model.percentiles import percentile
from msnet.show.model.records import SceneEntryMessage
from msnet.show.scenes.requests import SaveSceneRequest
from tests.rig.browser import Patchbay, open_page, serve_ui

HOSTS, CLIENTS, CONNECTIONS, SCENES = "abcdefgh", 500, 1000, 1000
CLICKS, ROUNDS = 20, 5
VIEWS = ("Stage", "Files", "Devices", "Members", "History", "Log", "Health", "Patch", "Show")

# Each promise gives the ms since the click, and the time of day, once its change has been painted.
WATCH = """jack => {
  let clickedAt;
  jack.addEventListener("click", (event) => (clickedAt = event.timeStamp), {once: true});
  const painted = (...attributeFilter) => new Promise((resolve) => {
    const watcher = new MutationObserver(() => {
      watcher.disconnect();
      const channel = new MessageChannel();
      channel.port1.onmessage = () => resolve([performance.now() - clickedAt, Date.now()]);
      channel.port2.postMessage(null);
    });
    watcher.observe(jack, {attributeFilter});
  });
  window.answered = painted("aria-pressed", "aria-busy");
  window.shown = painted("aria-pressed");
}"""

# The same for any control, until the page has an element with a text.
WATCH_FOR = """(control, wanted) => {
  let clickedAt;
  control.addEventListener("click", (event) => (clickedAt = event.timeStamp), {once: true});
  const painted = ([selector, text]) => new Promise((resolve) => {
    const watcher = new MutationObserver(() => {
      if (!document.querySelector(selector)?.textContent.includes(text)) return;
      watcher.disconnect();
      const channel = new MessageChannel();
      channel.port1.onmessage = () => resolve(performance.now() - clickedAt);
      channel.port2.postMessage(null);
    });
    const all = {subtree: true, childList: true, characterData: true, attributes: true};
    watcher.observe(document.body, all);
  });
  window.painted = Promise.all(wanted.map(painted));
}"""


def fill(studio):
    machines = studio.start(HOSTS, "--profile", "live")
    for machine in machines[2:]:  # on machines of their own, they would not hold up a and b
        os.sched_setscheduler(machine.node.pid, os.SCHED_OTHER, os.sched_param(0))
    lines = {machine.name: studio.enter_context(machine.line()) for machine in machines}
    clients = [(HOSTS[number % len(HOSTS)], f"client {number}") for number in range(CLIENTS)]
    for host, name in clients:
        lines[host].ask(OpenClientRequest(name))
    addresses, random = [":".join(client) for client in clients], Random(0)
    pairs = random.sample([(a, b) for a in addresses for b in addresses if a != b], CONNECTIONS)
    for host, line in lines.items():
        own = [PatchConnection(*ends) for ends in pairs if ends[0].startswith(host)]
        line.call("patch", add=own, remove=[])
    neighbours = zip(addresses, addresses[3:], strict=False)
    return machines, [ends for ends in neighbours if ends not in pairs]


def add_scenes(machine):
    """Those of one player, who has a connection and a program in each."""
    with machine.line() as line:
        line.call("add_part", name="Anna", members=["a:player"])
        line.call("connect", source="a:player", destination="b:synth")
        for number in range(1, SCENES + 1):
            entry = [SceneEntryMessage("b:synth", bytes([0xC0, number % 128]))]
            line.ask(SaveSceneRequest(f"Sound {number}.", entry, "Anna", "From bar 33"))
        line.call("go_to_scene", scene="Sound 1.", part="Anna")


def press(control):
    control.hover()
    box = control.bounding_box()
    time.sleep(0.4)  # as a hand does. Playwright's own `click` would compete with the page
    control.page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, delay=50)


def click_ms(bay, name):
    """Until the jack answers, and until it shows the result."""
    jack = bay.page.locator(f'[aria-label="{name}"]')
    jack.evaluate(WATCH)
    press(jack)
    return [each[0] for each in bay.page.evaluate("Promise.all([answered, shown])")]


def touch_ms(control, *wanted):
    """Until the page shows each of `wanted`, which is a selector and a text."""
    control.evaluate(WATCH_FOR, wanted)
    press(control)
    return control.page.evaluate("painted")


def time_the_show(bay):
    times, page = defaultdict(list), bay.page
    bay.view("Stage")
    bay.part("Anna")
    for number in range(2, CLICKS + 2):
        wanted = (".steps [aria-busy=true]", ""), (".now", f"Sound {number}.")
        answered, shown = touch_ms(page.locator(".steps .primary"), *wanted)
        times["Next answers"].append(answered)
        times["Next: the new scene shows"].append(shown)
    bay.view("Show")
    bay.part("Anna")
    for number in range(1, CLICKS + 1):
        edit = page.locator(f'[aria-label="Edit Sound {number}."]')
        times["a scene is opened"] += touch_ms(edit, ("li:has(.opened)", f"Sound {number}."))
    for view in 5 * VIEWS:
        tab = page.locator("header nav a", has_text=view)
        label = "the view Patch opens" if view == "Patch" else "another view opens"
        times[label] += touch_ms(tab, (f"main.{view.lower()}", ""))
        time.sleep(0.5)
    return times


def news_ms(bay, machine, source, destination):
    """From the start of a request on another host, to the frame that shows it."""
    bay.page.locator(f'[aria-label="to {destination}"]').evaluate(WATCH)
    asked_at = time.time()
    machine.connect(source, destination)
    shown_at = bay.page.evaluate("shown")[1]
    return shown_at - 1000 * asked_at


def time_answers(bay, elsewhere, pairs):
    times = defaultdict(list)
    for source, destination in pairs:
        times["a client is picked"].append(click_ms(bay, f"from {source}")[0])
        time.sleep(1)
        times["a change from elsewhere"].append(news_ms(bay, elsewhere, source, destination))
        for action in ("unplugged", "plugged in"):
            answered, shown = click_ms(bay, f"to {destination}")
            times[f"{action}: the jack answers"].append(answered)
            times[f"{action}: it shows as done"].append(shown)
        elsewhere.call("disconnect", source=source, destination=destination)
        time.sleep(0.5)
    return times


def error_while_clicking(bay, keys, synth):
    with ThreadPoolExecutor() as pool:
        error = pool.submit(p99_error_ms, keys, synth)
        while not error.done():
            click_ms(bay, "from a:keys")
            time.sleep(0.5)
    return error.result()


def errors_of_notes(url, keys, synth):
    errors = defaultdict(list)
    for _ in range(ROUNDS):
        time.sleep(2)
        errors["closed"].append(p99_error_ms(keys, synth))
        with open_page(url) as opened:
            click_ms(bay := Patchbay(opened), "from a:keys")
            time.sleep(2)
            errors["open, with a monitor"].append(p99_error_ms(keys, synth))
            errors["clicked each second"].append(error_while_clicking(bay, keys, synth))
    return errors


@benchmark
def page():
    """8 hosts, 500 clients, 1,000 connections and 1,000 scenes, and a browser, on two cores."""
    with new_studio() as studio:
        (a, b, c, *_), free_pairs = fill(studio)
        keys, synth, _player = a.pipe("keys"), b.pipe("synth"), a.pipe("player")
        add_scenes(a)
        url = serve_ui(b)
        with open_page(url) as opened:
            times = time_answers(Patchbay(opened), c, Random(1).sample(free_pairs, CLICKS))
            times |= time_the_show(Patchbay(opened))
        for label, found in times.items():
            yield label, f"median {percentile(found, 50):.0f} ms, worst {max(found):.0f} ms"

        for profile in ("classic", "live"):
            a.connect("keys", "b:synth", profile=profile)
            errors = errors_of_notes(url, keys, synth)
            for label, found in errors.items():
                yield f"p99 error of `{profile}` notes, {label}", listed(found, " ms")
                if label != "closed":
                    yield "  to closed", ratios(found, errors["closed"])

import itertools
import json
import signal
import subprocess
from pathlib import Path

import pytest
import yaml

from msnet.measure.load import LoadTestReport, ramp
from msnet.measure.processes import MSNET, child
from msnet.model.percentiles import PercentileSummary
from tests.rig.studio import PIPE, until


def test_load_is_measured_at_the_receiver_and_reaches_no_instrument(studio):
    a, b, _, synth = studio.patched_pair("--repair", "off")
    report = a.msnet("load", "--to", "b", "--users", 3, "--seconds", 1, "--json")
    assert report["events_received"] == report["events_sent"] == 3 * 1042
    assert 120 < report["bandwidth_kbit_s"] < 250
    b.net.drop("udp dport 21941 @th,105,7 16 numgen inc mod 5 0")
    failed = a.attempt("load", "--to", "b", "--seconds", 1, "--json", "--check")
    assert (failed.returncode, json.loads(failed.stdout)["events_lost"] > 100) == (1, True)
    assert (synth.messages, len(a.call("list", everything=True)["clients"])) == ([], 2)
    assert "1<=x<=1000" in a.refusal("load", "--to", "b", "--users", 0, status=2)


@pytest.mark.parametrize(("compensation_ms", "status"), [(0, 1), (2000, 0)])
def test_the_check_fails_on_late_events_alone_and_passes_without(studio, compensation_ms, status):
    """With no delay at all, an event is due before it can arrive. With 2 s, no machine is slow."""
    a, _ = studio.start("ab", "--group-ms", 0, "--compensation-ms", compensation_ms)
    done = a.attempt("load", "--to", "b", "--seconds", 1, "--json", "--check")
    report = json.loads(done.stdout)
    assert (report["events_received"], report["events_lost"]) == (1042, 0)
    assert (done.returncode, report["events_late"] > 0) == (status, bool(status))
    assert ("lost or late" in done.stderr) == bool(status)
    assert a.attempt("load", "--to", "b", "--seconds", 0.1).returncode == 0  # only if asked


def test_a_ramp_finds_the_most_that_hold():
    def attempt(users):
        blank = dict.fromkeys(LoadTestReport.__struct_fields__, 0)
        return LoadTestReport(
            **blank | {"events_late": users > 13, "timing_error_us": PercentileSummary(1, 1, 1)}
        )

    assert ramp(attempt, 1).most_users == 13


def test_the_testbed_runs_with_loss_and_a_rate_limit(namespaces):
    words = "testbed --nodes 3 --users 4 --seconds 1 --loss 1 --rate-mbit 10 --json"
    report = json.loads(subprocess.check_output([*MSNET, *words.split()]))
    assert (report["nodes"], report["events_sent"], len(report["cpu_percent"])) == (3, 4 * 1042, 3)
    assert report["events_received"] > 3500


def test_the_testbed_cleans_up_after_ctrl_c(namespaces):
    with child([*MSNET, "testbed", "--nodes", "2", "--seconds", "60"]) as testbed:
        listing = Path(f"/proc/{testbed.pid}/task/{testbed.pid}/children")
        children = until(lambda: len(found := listing.read_text().split()) >= 5 and found)
        testbed.send_signal(signal.SIGINT)
        assert testbed.wait(20) == 130
    assert until(lambda: not any(Path(f"/proc/{pid}").exists() for pid in children))


def test_the_commands_of_the_compose_file_work(studio):
    services = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())[
        "services"
    ]
    load = services.pop("load")
    assert len(services) >= 7
    assert load["depends_on"].keys() == services.keys()
    for name, service in services.items():
        machine = studio.machine(name)
        # Eight nodes share this machine. The longest delay keeps its speed out of the verdict.
        command = [*service["command"], "--compensation-ms", 2000]
        machine.spawn(*MSNET, *command, stdout=PIPE, stderr=subprocess.DEVNULL)
        until(lambda m=machine, s=service: m.attempt(*s["healthcheck"]["test"][2:]).returncode == 0)
    done = studio.machine("load").attempt(*load["command"])
    report = dict(line.rsplit(None, 1) for line in done.stdout.splitlines())
    assert report["events received"] == report["events sent"] == str(25 * 10_417)
    assert "--check" in load["command"]
    assert (done.returncode, report["events late"]) == (0, "0")


def test_the_nodes_of_the_compose_file_are_shut_in_and_need_no_multicast():
    compose = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())
    assert compose["networks"] == {"studio": {"internal": True}}
    services = compose["services"]
    assert all(service["networks"] == ["studio"] for service in services.values())
    for one, other in itertools.combinations(services, 2):
        assert f"--peer={one}" in services[other]["command"]

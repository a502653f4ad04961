import json

from click.testing import CliRunner

from msnet.cli import msnet
from msnet_simulator.users import LoadSimulationParameters, simulate_users


def test_25_users_have_no_late_event():
    result = simulate_users(LoadSimulationParameters(25, 2))
    assert result["events_on_time"] == result["events_sent"] == 25 * 2084
    assert 0.15 < result["wire_share"] < 0.25


def test_without_grouping_10_users_collapse_the_bus():
    assert simulate_users(LoadSimulationParameters(10, 1, group_ms=0))["on_time_percent"] < 80


def test_one_seed_gives_one_result():
    lossy = {"link": "switch", "loss_percent": 20, "repair": False}
    first, again, other = (
        simulate_users(LoadSimulationParameters(3, 2, seed, **lossy)) for seed in (1, 1, 2)
    )
    assert first == again != other


def test_users_slow_a_file_transfer():
    alone, shared = (
        simulate_users(LoadSimulationParameters(users, 1.5, file_kb=100))["file_ms"]
        for users in (0, 15)
    )
    assert 84 < alone < shared


def test_sweeps_and_their_formats(tmp_path):
    def run(*words):
        return CliRunner().invoke(msnet, ["simulate", *map(str, words)])

    sweep = ["users", "--users", "1,2", "--group-ms", "10,50", "--seconds", "0.2"]
    assert len(json.loads(run(*sweep, "--json", "--plot", tmp_path / "a.png").stdout)) == 4
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert run(*sweep, "--csv").stdout.startswith("users,group_ms,")
    for words, limit in [
        (["users", "--users", 0], "1 to 1000"),
        (["users", "--users", 10**6], "1 to 1000"),
        (["users", "--seconds", -1], "0.01<=x<=86400"),
        (["saturation", "--stations", 2, "--frame-bytes", 10], "64 to 1518"),
    ]:
        refused = run(*words)
        assert (refused.exit_code, limit in refused.stderr) == (2, True)

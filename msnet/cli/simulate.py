"""The `msnet simulate` commands. An option that takes a list is swept."""

import csv
import importlib.util
import io
import itertools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from msnet.cli.options import (
    DurationParamType,
    F,
    FloatRangeParamType,
    NumberListParamType,
    json_option,
)
from msnet.cli.output import print_json, print_table, progress
from msnet.errors import MsnetError
from msnet.system import files
from msnet.system.config import RANGES
from msnet_protocol.units import SECOND
from msnet_simulator import bus
from msnet_simulator.saturation import saturate
from msnet_simulator.users import MAX_MACHINES, LoadSimulationParameters, simulate_users

_Row = dict[str, Any]


class _DurationListParamType(click.types.StringParamType):
    name = "list"

    def __init__(self, key: str) -> None:
        self._each = DurationParamType(*RANGES[key])

    def convert(
        self, value: Any, parameter: click.Parameter | None, context: click.Context | None
    ) -> Any:
        return [self._each.convert(item, parameter, context) for item in str(value).split(",")]


def _check_plot(
    context: click.Context, parameter: click.Parameter, path: Path | None
) -> Path | None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter("it must end in .png, .svg or .pdf.")
    if path and not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {path.parent}.")
    if path and not importlib.util.find_spec("matplotlib"):
        raise MsnetError("plots need matplotlib. Run `pip install matplotlib`.")
    return path


def _common_options(function: F) -> F:
    options: list[Callable[[F], F]] = [
        click.option(
            "--seconds",
            type=DurationParamType(0.01, 86_400, SECOND),
            default=10.0,
            show_default=True,
        ),
        click.option("--seed", type=int, default=0),
        json_option,
        click.option("--csv", "as_csv", is_flag=True, help="Print CSV."),
        click.option(
            "--plot", type=click.Path(path_type=Path), callback=_check_plot, help="Draw a chart."
        ),
    ]
    for option in reversed(options):
        function = option(function)
    return function


@click.group()
def simulate() -> None:
    """Simulate a shared 10 Mb/s Ethernet, or a link with loss and jitter."""


@simulate.command()
@click.option("--users", type=NumberListParamType(1, 1000), default="25", show_default=True)
@click.option(
    "--group-ms", type=_DurationListParamType("group_ms"), default="50", show_default=True
)
@click.option(
    "--compensation-ms",
    type=_DurationListParamType("compensation_ms"),
    default="30",
    show_default=True,
)
@click.option("--machines", type=click.IntRange(2, MAX_MACHINES), help="[default: one a user]")
@click.option("--repair", type=click.Choice(["on", "off"]), default="on")
@click.option(
    "--drift-ppm",
    type=FloatRangeParamType(0, 250),
    default=0.0,
    help="Each clock is off by up to this.",
)
@click.option("--link", type=click.Choice(["bus", "switch"]), default="bus", show_default=True)
@click.option("--delay-ms", type=DurationParamType(0, 1000), default=0.1, help="On a switch.")
@click.option(
    "--jitter-ms", type=DurationParamType(0, 1000), default=0.0, help="On a switch, either way."
)
@click.option("--loss-percent", type=FloatRangeParamType(0, 50), default=0.0, help="On a switch.")
@click.option(
    "--burst",
    type=FloatRangeParamType(1, 1000),
    default=1.0,
    help="Packets lost in a row, on average.",
)
@_common_options
def users(
    users: list[int], group_ms: list[float], compensation_ms: list[float], repair: str,
    as_json: bool, as_csv: bool, plot: Path | None, **fixed: Any,
) -> None:  # fmt: skip
    """Users at full MIDI rate, through the real protocol."""
    if fixed["link"] == "bus" and (fixed["jitter_ms"] or fixed["loss_percent"]):
        raise click.UsageError("Loss and jitter are for --link switch: a bus makes its own.")
    rows = _run(
        [
            LoadSimulationParameters(
                count, group_ms=group, compensation_ms=compensation, repair=repair == "on", **fixed
            )
            for group, compensation, count in itertools.product(group_ms, compensation_ms, users)
        ]
    )
    _output(
        rows, as_json, as_csv, plot, "users", "on_time_percent", ["group_ms", "compensation_ms"]
    )


@simulate.command("files")
@click.option("--users", type=NumberListParamType(0, 1000), default="0,5,25", show_default=True)
@click.option(
    "--file-kb", type=NumberListParamType(1, 100_000), default="100,1000", show_default=True
)
@_common_options
def file_transfers(
    users: list[int],
    file_kb: list[int],
    as_json: bool,
    as_csv: bool,
    plot: Path | None,
    **fixed: Any,
) -> None:
    """How users slow file transfers on the same bus, and how those disturb the users."""
    scenarios = [
        LoadSimulationParameters(count, file_kb=size, **fixed)
        for size in file_kb
        for count in users
    ]
    rows = [{"file_kb": s.file_kb} | row for s, row in zip(scenarios, _run(scenarios), strict=True)]
    _output(rows, as_json, as_csv, plot, "users", "file_ms", ["file_kb"])


@simulate.command()
@click.option("--stations", type=NumberListParamType(1, 1024), required=True)
@click.option(
    "--frame-bytes", type=NumberListParamType(bus.MIN_FRAME, bus.MAX_FRAME), required=True
)
@click.option(
    "--span-bits",
    type=click.IntRange(0, bus.MAX_SPAN),
    default=100,
    show_default=True,
    help="The one-way travel time.",
)
@_common_options
def saturation(
    stations: list[int],
    frame_bytes: list[int],
    as_json: bool,
    as_csv: bool,
    plot: Path | None,
    **fixed: Any,
) -> None:
    """Stations that always have a frame to send."""
    rows = [saturate(count, size, **fixed) for size in frame_bytes for count in stations]
    _output(rows, as_json, as_csv, plot, "stations", "wire_share", ["frame_bytes"])


def _run(scenarios: list[LoadSimulationParameters]) -> list[_Row]:
    rows = []
    for number, scenario in enumerate(scenarios, 1):
        with progress(f"{scenario.users} users ({number} of {len(scenarios)})") as show:
            rows.append(simulate_users(scenario, show))
    return rows


def _output(
    rows: list[_Row],
    as_json: bool,
    as_csv: bool,
    plot: Path | None,
    x: str,
    y: str,
    series: list[str],
) -> None:
    if as_json:
        print_json(rows if len(rows) > 1 else rows[0])
    elif as_csv:
        writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    else:
        print_table(list(rows[0]), [["" if v is None else v for v in row.values()] for row in rows])
    if plot:
        _draw(rows, plot, x, y, series)


def _draw(rows: list[_Row], path: Path, x: str, y: str, series: list[str]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for label, group in itertools.groupby(
        rows, lambda row: ", ".join(f"{k} {row[k]:g}" for k in series)
    ):
        points = [(row[x], row[y]) for row in group if row[y] is not None]
        axes.plot([p[0] for p in points], [p[1] for p in points], marker="o", label=label)
    axes.set(xlabel=x, ylabel=y.replace("_", " "))
    axes.grid(alpha=0.3)
    axes.legend()
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix.lower()[1:])
    files.write_atomically(path, image.getvalue())

import os
import plistlib
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from msnet import MsnetError
from msnet.drivers.manager import FINISHING_SECONDS
from msnet.system import priority
from msnet.system.services.common import SystemServiceSpec
from msnet.system.services.launchd import LaunchdServiceManager
from msnet.system.services.scheduler import WindowsTaskServiceManager

SERVICE = SystemServiceSpec(["--name", 'Flûte "1" <&>'], False, Path("log"))


def test_an_agent_keeps_each_word_as_it_is():
    agent = plistlib.loads(LaunchdServiceManager().describe(SERVICE))
    assert agent["ProgramArguments"][1:] == ["-m", "msnet", "run", *SERVICE.flags]


def test_a_task_keeps_each_word_as_it_is_or_is_refused(monkeypatch):
    with pytest.raises(MsnetError, match="MSNET_HOME"):
        WindowsTaskServiceManager().describe(SERVICE)
    monkeypatch.delenv("MSNET_HOME")
    task = ElementTree.fromstring(WindowsTaskServiceManager().describe(SERVICE))
    assert task.findtext(".//{*}Arguments") == r'-m msnet run --name "Flûte \"1\" <&>"'
    with pytest.raises(MsnetError, match="variable"):
        WindowsTaskServiceManager().describe(SERVICE._replace(flags=["%PATH%"]))


def test_an_agent_has_time_to_end_a_dump_and_its_notes():
    assert (
        plistlib.loads(LaunchdServiceManager().describe(SERVICE))["ExitTimeOut"]
        > 2 * FINISHING_SECONDS
    )


@pytest.mark.parametrize(("platform", "yields"), [("darwin", 0), ("linux", 1)])
def test_long_work_does_not_lower_the_priority_on_a_mac(monkeypatch, platform, yields):
    calls = []
    monkeypatch.setattr(os, "sched_yield", lambda: calls.append(1), raising=False)
    monkeypatch.setattr(sys, "platform", platform)
    priority.yield_cpu()
    assert len(calls) == yields

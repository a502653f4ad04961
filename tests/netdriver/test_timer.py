import asyncio

import pytest

from msnet_netdriver import loop, timer
from msnet_netdriver.clock import now
from msnet_netdriver.timers.relative import EventLoopTimer


@pytest.mark.parametrize("run", [loop.run, asyncio.run])
@pytest.mark.parametrize("timer_class", [timer.open_timer, EventLoopTimer])
def test_a_timer_is_never_early_and_rings_once(run, timer_class):
    async def lateness():
        rung = asyncio.Queue()
        alarm = timer_class(lambda: rung.put_nowait(now()))
        found = []
        for wait in range(0, 3000, 50):
            alarm.set(now())
            alarm.set(date := now() + wait)
            found.append(await rung.get() - date)
        alarm.close()
        return found, rung.qsize()

    found, extra_rings = run(lateness())
    assert (min(found) >= 0, extra_rings) == (True, 0)

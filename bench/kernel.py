import gc
import time
from random import Random

from bench.tools import benchmark
from msnet import MS, SECOND, Event
from msnet.kernel.calendar_queue import CalendarQueue
from msnet.model.percentiles import percentile
from msnet.node.process.garbage import tune_gc

NOTE = b"\x90\x3c\x40"


def hold(pending, interval):
    """Pop one event and add one at a random date, with one event due each `interval` µs."""
    random, queue, count = Random(1), CalendarQueue(), 300_000
    span = 2 * pending * interval
    for _ in range(pending):
        date = int(random.triangular(0, span, 0))
        queue.add(date, print, Event(NOTE, date))
    leads = [random.randrange(span) for _ in range(count)]
    now, worst, clock = 0, 0, time.thread_time_ns
    start = clock()
    for first in range(0, count, 20):
        before = clock()
        for lead in leads[first : first + 20]:
            while not list(queue.take_due(now, 1)):
                now = queue.next_date()
            queue.add(now + lead, print, Event(NOTE, now + lead))
        worst = max(worst, clock() - before)
    return (clock() - start) / count / 1000, worst / 1e6


@benchmark
def scheduler():
    """The cost of an event, with the collector set as in a node."""
    thresholds = gc.get_threshold()
    tune_gc()
    for shape in ("spread over ten minutes", "at 1,000 a second"):
        for pending in (1000, 30_000, 1_000_000):
            interval = 300 * SECOND // pending if "spread" in shape else MS
            costs, pauses = zip(*(hold(pending, interval) for _ in range(3)), strict=True)
            cost, pause = percentile(costs, 50), max(pauses)
            yield f"{pending} pending, {shape}", f"{cost:.2f} µs, worst pause {pause:.2f} ms"
    gc.set_threshold(*thresholds)

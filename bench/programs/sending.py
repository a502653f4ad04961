"""What one `send` costs its caller, in µs, in the asyncio client and in the blocking one."""

import asyncio
import json
import time

import msnet

NOTES = [msnet.note_on(60), msnet.note_off(60)] * 25


def cost(client):
    start = time.perf_counter()
    for note in NOTES:
        client.send(note)
    return 1e6 * (time.perf_counter() - start) / len(NOTES)


async def main():
    costs = {"asyncio": [], "blocking": []}
    async with msnet.Client("one") as one:
        with msnet.BlockingClient("other") as other:
            for _ in range(100):
                for name, client in (("asyncio", one), ("blocking", other)):
                    costs[name].append(cost(client))
                    await asyncio.sleep(0.01)
    print(json.dumps(costs))


asyncio.run(main())

"""Users that each play notes at full MIDI rate, through the library of any version.

python players.py DESTINATION USERS SECONDS
"""

import asyncio
import contextlib
import sys

import msnet
from msnet import MS, SECOND

INTERVAL = 960  # a cable's time for three bytes
PHRASE = [
    msnet.Event(bytes([0x80 if step % 2 else 0x90, 36 + step // 2, 99]), step * INTERVAL)
    for step in range(104)
]
PHRASE_TIME = len(PHRASE) * INTERVAL


async def play(client, start, phrases):
    for date in range(start, start + phrases * PHRASE_TIME, PHRASE_TIME):
        await asyncio.sleep((date - 200 * MS - client.now()) / SECOND)
        client.play(PHRASE, date)
    await asyncio.sleep(0.6)


async def main(destination, users, phrases):
    async with contextlib.AsyncExitStack() as stack:
        clients = [await stack.enter_async_context(msnet.Client(f"u{n}")) for n in range(users)]
        for client in clients:
            await client.play_to(destination)
        start = clients[0].now() + 500 * MS
        starts = [start + PHRASE_TIME * number // users + number for number in range(users)]
        print("ready", flush=True)
        await asyncio.gather(*map(play, clients, starts, [phrases] * users))
        print(users * phrases * len(PHRASE), flush=True)
        sys.stdin.read()


asyncio.run(main(sys.argv[1], int(sys.argv[2]), int(float(sys.argv[3]) * SECOND // PHRASE_TIME)))

"""Repeats each note three times, ever more softly. Patch it with `msnet connect`."""

import asyncio

import msnet


async def main():
    async with msnet.Client("echo") as client:
        async for event in client:
            if event.type == "note_on" and event.velocity >= 8:
                for n in (1, 2, 3):
                    echo = msnet.note(event.note, event.velocity >> n, duration=100 * msnet.MS)
                    client.send(echo, at=event.date + n * 250 * msnet.MS)


asyncio.run(main())

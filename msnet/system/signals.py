"""SIGINT and SIGTERM are a clean end."""

import asyncio
import signal


def stop_request() -> asyncio.Event:
    stopped = asyncio.Event()
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(stop_signal, stopped.set)
    return stopped

"""Serves the page, and the metrics."""

import asyncio
import secrets
import socket
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from msnet.client.node_socket import NodeSocket
from msnet.control.requests import ReadStats
from msnet.errors import MsnetError
from msnet.studio.document import MAX_DOCUMENT_BYTES
from msnet.system.home import Home
from msnet.system.signals import stop_request
from msnet.web.guard import LOOPBACK, guard
from msnet.web.metrics import exposition
from msnet.web.page import OpenPage

MAX_PAGES = 16
_STATIC = Path(__file__).with_name("static")


def application(token: str | None, node: str | None) -> web.Application:
    sockets: set[web.WebSocketResponse] = set()

    async def page(request: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def live(request: web.Request) -> web.WebSocketResponse:
        if len(sockets) >= MAX_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MAX_PAGES} pages are open, the limit.")
        browser = web.WebSocketResponse(
            heartbeat=10, max_msg_size=2 * MAX_DOCUMENT_BYTES, compress=False
        )
        sockets.add(browser)
        try:
            await browser.prepare(request)
            await OpenPage(browser, node).serve()
        finally:
            sockets.discard(browser)
        return browser

    async def metrics(request: web.Request) -> web.Response:
        def read() -> str:
            with NodeSocket(Home().dial(node)) as connected:
                return exposition(connected.ask(ReadStats()))

        try:
            return web.Response(text=await asyncio.to_thread(read))
        except MsnetError as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None

    async def hang_up(app: web.Application) -> None:
        await asyncio.gather(*(browser.close() for browser in list(sockets)))

    app = web.Application(middlewares=[guard(token)])
    app.add_routes(
        [
            web.get("/", page),
            web.get("/live", live),
            web.get("/metrics", metrics),
            web.static("/static", _STATIC),
        ]
    )
    app.on_shutdown.append(hang_up)
    return app


async def serve(host: str, port: int, token: str | None, node: str | None) -> None:
    token = token or (None if host in LOOPBACK else secrets.token_urlsafe(16))
    stopped = stop_request()
    runner = web.AppRunner(application(token, node), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise MsnetError(
                f"cannot listen on {host}:{port}: {error}. Choose another --port or --host."
            ) from None
        name = (
            socket.gethostname()
            if host in ("0.0.0.0", "::")
            else f"[{host}]"
            if ":" in host
            else host
        )
        query = f"?token={quote(token)}" if token else ""
        print(
            f"ready: http://{name}:{runner.addresses[0][1]}/{query}",
            flush=True,
        )
        await stopped.wait()
    finally:
        await runner.cleanup()

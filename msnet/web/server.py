"""The HTTP server of the page and the metrics."""

import asyncio
import errno
import sys
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web

from msnet.control.requests.status import ReadStatsRequest
from msnet.errors import MsnetError
from msnet.studio.document import MAX_DOCUMENT_BYTES
from msnet.system.signals import stop_request
from msnet.web import admission
from msnet.web.files import FileTransferHttpHandlers
from msnet.web.guard import guard
from msnet.web.metrics import exposition
from msnet.web.model import WebStudioStateCache
from msnet.web.page import WebPageConnection

MAX_PAGES = 16
_MAX_QR_CODES = 3
_STATIC = Path(__file__).with_name("static")


def application(token: str | None, node: str | None) -> web.Application:
    sockets: set[web.WebSocketResponse] = set()
    model = WebStudioStateCache(node)
    files = FileTransferHttpHandlers(model)

    async def page(request: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def websocket(request: web.Request) -> web.WebSocketResponse:
        if len(sockets) >= MAX_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MAX_PAGES} pages are open, the limit.")
        browser = web.WebSocketResponse(
            heartbeat=10, max_msg_size=2 * MAX_DOCUMENT_BYTES, compress=False
        )
        sockets.add(browser)
        try:
            await browser.prepare(request)
            await WebPageConnection(browser, model).serve()
        finally:
            sockets.discard(browser)
        return browser

    async def metrics(request: web.Request) -> web.Response:
        def read() -> str:
            with model.dial() as connected:
                return exposition(connected.ask(ReadStatsRequest()))

        try:
            return web.Response(text=await asyncio.to_thread(read))
        except MsnetError as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None

    async def close_sockets(app: web.Application) -> None:
        await asyncio.gather(*(browser.close() for browser in list(sockets)))

    async def follow_studio(app: web.Application) -> AsyncIterator[None]:
        following = asyncio.create_task(model.refresh_forever())
        yield
        following.cancel()

    app = web.Application(middlewares=[guard(token)])
    app.add_routes(
        [
            web.get("/", page),
            web.get("/page", websocket),
            web.get("/metrics", metrics),
            web.get("/file", files.download, allow_head=False),
            web.put("/file", files.upload),
            web.static("/static", _STATIC),
        ]
    )
    app.cleanup_ctx.append(follow_studio)
    app.on_shutdown.append(close_sockets)
    return app


async def serve(host: str, port: int, token: str | None, node: str | None) -> None:
    stopped = stop_request()
    runner = web.AppRunner(application(token, node), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            is_taken = isinstance(error, OSError) and error.errno == errno.EADDRINUSE
            why = "that port is in use" if is_taken else error
            raise MsnetError(
                f"cannot listen on {host}:{port}: {why}. Choose another --port or --host."
            ) from None
        port = runner.addresses[0][1]
        print(f"ready: {admission.url_of(host, port, token)}", flush=True)
        if token and sys.stdout.isatty():
            for url in admission.urls_for_tablet(host, port, token)[:_MAX_QR_CODES]:
                print(f"\n{url}\n{admission.qr_code(url)}", flush=True)
        await stopped.wait()
    finally:
        await runner.cleanup()

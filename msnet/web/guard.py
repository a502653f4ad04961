"""The patchbay's origin and token checks. Any web page can make a browser call us."""

import hmac
import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

LOOPBACK = ("127.0.0.1", "localhost", "::1")
_YEAR = 365 * 24 * 3600
_POLICY = "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
_SIGNED_OUT = """<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>msnet: signed out</title>
<body style="font: 1.2rem system-ui; margin: 2rem; color-scheme: light dark">
<h1>This browser is signed out</h1>
<p>On the studio's computer, <code>msnet ui</code> shows a QR code and an address with a token.
Scan that code, or open that address.</p>
"""


def guard(token: str | None) -> Middleware:
    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        origin = request.headers.get("Origin", f"http://{request.host}")
        if origin.partition("://")[2] != request.host:
            raise web.HTTPForbidden(text="Another web page may not use the patchbay.")
        if token is None:
            # A hostile site can point its own name at 127.0.0.1, and so be its own origin.
            if re.sub(r":\d+$", "", request.host).strip("[]") not in LOOPBACK:
                raise web.HTTPForbidden(text="Open the patchbay as localhost.")
        elif not any(_matches(given, token) for given in _credentials(request)):
            raise web.HTTPUnauthorized(text=_SIGNED_OUT, content_type="text/html")
        elif "token" in request.query and request.path == "/":
            redirect = web.HTTPSeeOther("/")
            redirect.set_cookie(
                _cookie_name(request), token, max_age=_YEAR, httponly=True, samesite="Lax"
            )
            raise redirect
        response = await handler(request)
        response.headers.update({"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"})
        return response

    return check


def _cookie_name(request: web.Request) -> str:
    """Name the cookie by port: a browser sends a machine's cookies to every server on it."""
    port = re.search(r":(\d+)$", request.host)
    return f"msnet-token-{port[1] if port else 80}"


def _credentials(request: web.Request) -> list[str | None]:
    bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
    return [request.query.get("token"), request.cookies.get(_cookie_name(request)), bearer]


def _matches(given: str | None, token: str) -> bool:
    return hmac.compare_digest((given or "").encode(errors="replace"), token.encode())

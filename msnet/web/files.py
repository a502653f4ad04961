"""Uploads and downloads, which pass through to a host's midi folder a part at a time."""

import asyncio
import secrets
from urllib.parse import quote

from aiohttp import web

from msnet.control.requests.files import ReadFileChunkRequest, WriteFileChunkRequest
from msnet.errors import MsnetError
from msnet.midifiles.folder import PART_BYTES
from msnet.midifiles.playable_file import MAX_FILE_BYTES
from msnet.web.model import WebStudioStateCache
from msnet.web.wording import without_commands


class FileTransferHttpHandlers:
    def __init__(self, model: WebStudioStateCache) -> None:
        self._model = model

    async def upload(self, request: web.Request) -> web.Response:
        host, name = request.query.get("host"), request.query.get("name", "")
        size, upload, force = request.content_length, secrets.randbits(63), "force" in request.query
        try:
            if not size or size > MAX_FILE_BYTES:
                raise MsnetError(f"{name} is empty, or over {MAX_FILE_BYTES // 2**20} MB.")
            for offset in range(0, size, PART_BYTES):
                part = await request.content.readexactly(min(PART_BYTES, size - offset))
                write = WriteFileChunkRequest(
                    name, upload, size, offset, part, force, only_whole=True
                )
                await self._model.node.ask(write, host)
        except MsnetError as error:
            return web.json_response({"error": without_commands(str(error))})
        except (asyncio.IncompleteReadError, ConnectionError):
            raise web.HTTPBadRequest(text="The upload broke off.") from None
        return web.json_response({})

    async def download(self, request: web.Request) -> web.StreamResponse:
        host, name = request.query.get("host"), request.query.get("name", "")
        try:
            first = part = await self._model.node.ask(ReadFileChunkRequest(name, 0), host)
        except MsnetError as error:
            raise web.HTTPNotFound(text=without_commands(str(error))) from None
        saved_as = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
        response = web.StreamResponse(headers={"Content-Disposition": saved_as})
        response.content_type, response.content_length = "application/octet-stream", first.size
        await response.prepare(request)
        offset = 0
        try:
            while part.content and part.stamp == first.stamp:
                await response.write(part.content)
                if (offset := offset + len(part.content)) >= first.size:
                    return response
                part = await self._model.node.ask(ReadFileChunkRequest(name, offset), host)
        except (MsnetError, ConnectionError):
            pass
        response.force_close()  # short of its length, so that the browser calls it failed
        return response

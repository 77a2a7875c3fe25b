"""What proxies and load balancers expect: a sub-path, redirects that name no scheme or host, HEAD, and no resets."""

import asyncio
import contextlib
from urllib.parse import urlsplit

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_LINGER_SECONDS = 10


def _closes_after_reply(scope: Scope) -> bool:
    says_so = any(name == b"connection" and b"close" in value.lower() for name, value in scope["headers"])
    return says_so or scope["http_version"] == "1.0"


def _lingering(receive: Receive, send: Send) -> tuple[Receive, Send]:
    """Closing with some of the body unread resets the connection, and the sender never sees why it was refused."""
    has_more = True

    async def receive_noted() -> Message:
        nonlocal has_more
        message = await receive()
        has_more = message.get("more_body", False)
        return message

    async def send_then_drain(message: Message) -> None:
        if has_more and message["type"] == "http.response.body" and not message.get("more_body"):
            await send({**message, "more_body": True})
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LINGER_SECONDS):
                    while has_more:
                        await receive_noted()
            message = {"type": "http.response.body"}
        await send(message)

    return receive_noted, send_then_drain


class ProxyMiddleware:
    """The application inside sees its own paths alone, whether or not the proxy takes the sub-path off."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app = app
        self._root = root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if self._root and scope["path"] == self._root:  # the pages' links are relative to a folder
            return await RedirectResponse(f"{self._root}/")(scope, receive, send)
        inner = dict(scope)  # the server's own still says HEAD, so it sends no body
        if scope["path"].startswith(f"{self._root}/"):
            inner["path"] = scope["path"].removeprefix(self._root)
        if scope["method"] == "HEAD" and not scope["path"].endswith("/events"):
            inner["method"] = "GET"
        if scope["method"] == "POST" and _closes_after_reply(scope):
            receive, send = _lingering(receive, send)

        async def send_relocated(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    (name, self._relocated(value) if name == b"location" else value)
                    for name, value in message["headers"]
                ]
            await send(message)

        await self._app(inner, receive, send_relocated)

    def _relocated(self, location: bytes) -> bytes:
        """Only the client knows the scheme and the host by which it came."""
        if not location.startswith(b"/v1/"):
            location = urlsplit(location)._replace(scheme=b"", netloc=b"").geturl()
        return self._root.encode() + location

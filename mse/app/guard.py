"""Let in only the browser that has the key, and only for this app's own pages."""

import secrets

import attrs
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mse.utils.files import MAX_FILE_BYTES

LOOPBACK = "127.0.0.1"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; font-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "private, no-cache",
}


@attrs.frozen
class Guard:
    """Wraps an app that listens on a loopback port."""

    app: ASGIApp
    port: int
    key: str = attrs.field(factory=lambda: secrets.token_urlsafe(24), repr=False)

    @property
    def address(self) -> str:
        """The address to open."""
        return f"http://{LOOPBACK}:{self.port}/?key={self.key}"

    @property
    def _cookie(self) -> str:
        return f"mse-{self.port}"  # a browser shares a host's cookies among its ports

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        request = HTTPConnection(scope)
        refusal = self._refusal(request)
        if refusal:
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close"})
            text, status = refusal
            return await PlainTextResponse(text, status, _HEADERS)(scope, receive, send)

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if "key" in request.query_params:
                    cookie = f"{self._cookie}={self.key}; Path=/; HttpOnly; SameSite=Lax"
                    headers.append("Set-Cookie", cookie)
            await send(message)

        # Shiny would take the key for a bookmark.
        await self.app({**scope, "query_string": b""}, receive, with_headers)

    def _refusal(self, request: HTTPConnection) -> tuple[str, int] | None:
        """Return the text and the HTTP status with which to refuse a request, or None."""
        if not self._is_from_this_site(request):
            return "Refused: the request is from another site.", 403
        if not self._has_key(request):
            return "Refused: open the whole address that mse app printed, with its key.", 403
        if request.scope.get("method", "GET") not in ("GET", "HEAD"):
            size = request.headers.get("content-length", "")
            if not size.isdecimal() or "transfer-encoding" in request.headers:
                return "Refused: the upload does not state its size.", 411
            if int(size) > MAX_FILE_BYTES:
                return f"The file is over the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB.", 413
        return None

    def _is_from_this_site(self, request: HTTPConnection) -> bool:
        host = request.headers.get("host")
        origin = request.headers.get("origin")
        port = "" if self.port == 80 else f":{self.port}"  # a browser leaves out the default port
        # Another name that leads here is some site's, and so is a page from another origin.
        is_our_host = host in (f"{LOOPBACK}{port}", f"localhost{port}")
        return is_our_host and origin in (None, f"http://{host}")

    def _has_key(self, request: HTTPConnection) -> bool:
        offered = (request.query_params.get("key"), request.cookies.get(self._cookie))
        return any(
            secrets.compare_digest((key or "").encode(errors="replace"), self.key.encode())
            for key in offered
        )

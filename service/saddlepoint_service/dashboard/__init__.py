"""The dashboard at `/` and the schema's browser at `/docs`: files served as they are, which use only the public API."""

import os
from pathlib import Path

from fastapi import FastAPI, Request, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_HERE = Path(__file__).parent
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_NO_MARKUP = "; require-trusted-types-for 'script'; trusted-types 'none'"  # no string can ever be parsed as HTML

# Python takes these from the host's own tables, and a browser refuses a module or a style sheet of the wrong type.
_TYPES = {".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml"}


class _Files(StaticFiles):
    def file_response(
        self, full_path: str | os.PathLike[str], stat_result: os.stat_result, scope: Scope, status_code: int = 200
    ) -> Response:
        reply = super().file_response(full_path, stat_result, scope, status_code)
        reply.headers["Cache-Control"] = "no-cache"  # else an upgrade would mix old modules with new ones
        if media_type := _TYPES.get(Path(full_path).suffix):
            reply.headers["Content-Type"] = media_type
        return reply


def _add_page(app: FastAPI, path: str, file: str, policy: str) -> None:
    html = (_HERE / file).read_bytes()
    headers = {"Content-Security-Policy": policy, "Cache-Control": "no-cache", "Referrer-Policy": "same-origin"}

    async def page(request: Request) -> Response:
        return Response(html, headers=headers, media_type="text/html")

    app.add_route(path, page, include_in_schema=False)


def attach(app: FastAPI) -> None:
    _add_page(app, "/", "index.html", _POLICY + _NO_MARKUP)
    _add_page(app, "/docs", "docs.html", _POLICY)  # Swagger UI renders the schema's Markdown as HTML
    app.mount("/assets/swagger", _Files(packages=[("fastapi_swagger", "resources")]))
    app.mount("/assets", _Files(directory=_HERE / "assets"))

"""The FastAPI application."""

import contextlib
import functools
from collections import Counter
from collections.abc import AsyncIterator
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware

from saddlepoint_service import dashboard
from saddlepoint_service.api import schema
from saddlepoint_service.api.access import AccessMiddleware
from saddlepoint_service.api.proxying import ProxyMiddleware
from saddlepoint_service.api.replies import error_reply
from saddlepoint_service.api.routes import arrays, jobs, streams, submit, system
from saddlepoint_service.api.service import Service
from saddlepoint_service.keys import Keys
from saddlepoint_service.settings import Settings, listed


async def _unknown_route(request: Request, error: Exception) -> Response:
    return error_reply(error)


def create_app(settings: Settings) -> FastAPI:
    replies: Counter[int] = Counter()
    keys = Keys(settings)

    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.service = Service(settings, keys, replies)
        async with app.state.service.running():
            yield

    app = FastAPI(
        title="Saddlepoint",
        version=version("saddlepoint"),
        description="Send an optimisation problem, follow its solve, and fetch an answer that has been checked.",
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        exception_handlers={HTTPException: _unknown_route},
    )
    for module in (submit, jobs, arrays, streams, system):
        app.router.routes.extend(module.router.routes)  # an included router is searched twice for each request
    dashboard.attach(app)
    app.openapi = functools.cache(lambda: schema.build(app, settings.root_path))  # type: ignore[method-assign]
    app.add_middleware(GZipMiddleware, minimum_size=1024, compresslevel=1)
    app.add_middleware(AccessMiddleware, settings=settings, keys=keys, replies=replies)
    if origins := listed(settings.allowed_origins):
        allowed = {"allow_methods": ["*"], "allow_headers": ["*"], "expose_headers": ["Location", "Retry-After"]}
        app.add_middleware(CORSMiddleware, allow_origins=origins, **allowed)  # type: ignore[arg-type]
    app.add_middleware(ProxyMiddleware, root_path=settings.root_path)
    return app

"""Trees as JSON text."""

from typing import Any

import orjson

from saddlepoint.wire import jsonable


def to_json(tree: Any) -> bytes:
    """NaN and infinity become null. Contiguous arrays are written straight from their memory."""
    return orjson.dumps(tree, default=jsonable, option=orjson.OPT_SERIALIZE_NUMPY)

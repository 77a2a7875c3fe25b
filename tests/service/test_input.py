"""Bodies and queries as people send them, right and wrong."""

import gzip
import json

import pytest

from tests.service.harness import TINY

JSON = {"Content-Type": "application/json"}
TEXT = json.dumps({"problem": TINY, "name": 'café [[[[ "\\' + "{" * 99}, ensure_ascii=False)
SPARSE = {"shape": [1, 2], "rows": [0], "cols": [0], "values": [1]}


def refusal(reply, status):
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json"), reply.text
    assert reply.json()["status"] == status
    return reply.json()


@pytest.mark.parametrize(
    ("content", "headers"),
    [
        *((TEXT.encode(encoding), JSON) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        (TEXT.encode("cp1252"), {"Content-Type": "application/json; charset=windows-1252"}),
        (gzip.compress(TEXT.encode()), JSON | {"Content-Encoding": "gzip"}),
        (gzip.compress(TEXT.encode("utf-16")), JSON),
        (gzip.compress(b" " * 1_000_000 + TEXT.encode()), JSON),
        (TEXT.replace('"lb": 0', '"lb": 0, "ub": [Infinity, 9]').encode(), JSON),
        (TEXT.encode() + b"\r\n" * 20_000, {"Content-Type": "Application/JSON"}),
    ],
    ids=range(10),
)
def test_json_reads_the_same_however_it_was_saved(http, content, headers):
    job = http.post("/v1/jobs?wait=30", content=content, headers=headers).json()
    assert job["name"] == json.loads(TEXT)["name"]
    assert job["result"]["x"] == pytest.approx([0.4, 1.3], abs=1e-6)


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        ({"problem": TINY | {"A": [[1, 2, 3]]}}, "/problem/A", "3 columns"),
        ({"problem": TINY | {"A": SPARSE | {"cols": [2]}}}, "/problem/A/cols/0", "outside"),
        ({"problem": TINY | {"A": SPARSE | {"rows": [-1]}}}, "/problem/A/rows/0", "outside"),
        ({"problem": TINY | {"A": SPARSE | {"shape": [10**12, 2]}}}, "/problem/A/shape", "limit of 20000000"),
        ({"problem": TINY | {"q": [1, float("nan")]}}, "/problem/q/1", "finite"),
        ({"problem": TINY, "option": {}}, "/option", "did you mean 'options'"),
        ({"problem": TINY, "options": {"eps": 1}}, "/options/eps", "did you mean"),
        ({"problem": TINY, "options": {"method": "sparsa"}}, "/options/method", "admm"),
        ({"problem": TINY, "name": "n" * 201}, "/name", "200"),
        (TINY, "/problem", "wrap the problem"),
        ([], "", "must be an object"),
        (b"", "", "empty"),
        (b'{\n"problem": {,}}', "", "line 2, column 13"),
        (b'{"name": "\xe9"}', "", "UTF-8"),
        (b'{"name": "\\ud800", "problem": NaN}', "", "not valid JSON"),
        (b"[" * 100_000, "", "max_nesting"),
        (gzip.compress(TEXT.encode())[:-9], "", "gzip"),
    ],
    ids=range(17),
)
def test_bad_input_is_named_and_queues_nothing(http, body, pointer, words):
    before = http.get("/v1/jobs?limit=1").json()
    content = body if isinstance(body, bytes) else json.dumps(body)
    (error,) = refusal(http.post("/v1/jobs", content=content, headers=JSON), 422)["errors"]
    assert error["pointer"] == pointer
    assert words in error["detail"]
    assert http.get("/v1/jobs?limit=1").json() == before


@pytest.mark.parametrize("headers", [{}, {"Content-Type": "application/x-www-form-urlencoded"}])
def test_a_body_without_a_json_type_is_told_so(http, headers):
    assert "application/json" in refusal(http.post("/v1/jobs", content=TEXT, headers=headers), 415)["detail"]


@pytest.mark.parametrize("query", ["limit=0", "limit=x", "state=done", "cursor=-", "limt=1", "limit=1&limit=2"])
def test_a_bad_query_is_named(http, query):
    (error,) = refusal(http.get(f"/v1/jobs?{query}"), 422)["errors"]
    assert error["pointer"] == "/query/" + query.partition("=")[0]


def test_unknown_routes_and_ids_get_problem_details(http):
    refusal(http.get("/v2/jobs"), 404)
    refusal(http.put("/v1/jobs"), 405)
    refusal(http.get(f"/v1/jobs/{http.solve(TINY)['id']}:history"), 404)


def test_replies_are_gzipped_on_request(http):
    zipped, plain = (http.get("/openapi.json", headers={"Accept-Encoding": how}) for how in ("gzip", "identity"))
    assert (zipped.headers["content-encoding"], plain.headers.get("content-encoding")) == ("gzip", None)
    assert zipped.json() == plain.json()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "elsewhere.example"}, 403),
        ({"Host": "127.0.0.1.elsewhere.example:8000"}, 403),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
    ],
)
def test_a_keyless_service_is_closed_to_other_sites_pages(http, headers, status):
    assert http.get("/v1/jobs", headers=headers).status_code == status

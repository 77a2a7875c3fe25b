"""Model files and arrays over HTTP. The readers have tests of their own."""

import gzip
import io

import numpy as np
import pytest
from PIL import Image

from saddlepoint.formats import read_model
from saddlepoint.problems import KINDS

MPS = b"""NAME plan
OBJSENSE
    MAX
ROWS
 N profit
 L hours
COLUMNS
 chairs profit 3 hours 1
 tables profit 5 hours 2
RHS
 rhs hours 8
BOUNDS
 UP b chairs 4
ENDATA
"""
CSV = "part;cost;most\nnut;-1,5;2\nbolt;2;3\n".encode("utf-16")


def upload(http, content, **hints):
    reply = http.post("/v1/arrays", content=content, params=hints)
    assert reply.status_code == 201, reply.text
    return reply.json()


@pytest.mark.parametrize(
    ("request_", "name"),
    [
        ({"content": MPS}, None),
        ({"content": gzip.compress(MPS)}, None),
        ({"content": gzip.compress(MPS), "headers": {"Content-Encoding": "gzip"}}, None),
        ({"files": {"file": ("plan.mps.gz", gzip.compress(MPS))}}, "plan.mps.gz"),
        ({"files": {"model": ("plan.mps", MPS)}, "data": {"name": "007", "max_iterations": "500"}}, "007"),
    ],
    ids=range(5),
)
def test_a_model_file_is_solved_with_the_querys_options(http, request_, name):
    job = http.post("/v1/jobs/file?wait=30&eps_abs=1e-9&eps_rel=0&textbook=false", **request_).json()
    assert (job["name"], job["result"]["objective"]) == (name, pytest.approx(22, abs=1e-8))
    assert http.get(f"/v1/jobs/{job['id']}/options").json()["eps_abs"] == 1e-9
    assert http.get(f"/v1/jobs/{job['id']}/problem").json()["variable_names"] == ["chairs", "tables"]


def test_what_a_reader_assumed_reaches_the_result(http):
    odd = MPS.replace(b"UP b chairs 4", b"UP b chairs -4")
    notes = read_model(odd).warnings()
    assert notes
    assert http.post("/v1/jobs/file?wait=30", content=odd).json()["result"]["warnings"] == notes


def test_a_repeated_form_is_one_job_though_its_boundary_differs(http):
    replies = [http.post("/v1/jobs/file", files={"file": MPS}, headers={"Idempotency-Key": "form"}) for _ in range(2)]
    assert replies[0].json()["id"] == replies[1].json()["id"]


@pytest.mark.parametrize(
    ("query", "request_", "words"),
    [
        ("", {"content": MPS.replace(b"hours 8", b"hours eight")}, "line 11"),
        ("", {"content": b""}, "empty"),
        ("?eps_ab=1", {"content": MPS}, "did you mean 'eps_abs'"),
        ("?eps_abs=small", {"content": MPS}, "/options/eps_abs"),
        ("", {"files": [("a", MPS), ("b", MPS)]}, "more than one file"),
        ("", {"content": MPS, "headers": {"Content-Type": "multipart/form-data"}}, "multipart"),
    ],
    ids=range(6),
)
def test_a_bad_file_request_is_named(http, query, request_, words):
    reply = http.post(f"/v1/jobs/file{query}", **request_)
    assert (reply.status_code, words in reply.json()["detail"]) == (422, True), reply.text


def test_a_job_uses_an_arrays_columns_and_outlives_it(http):
    array = upload(http, CSV)
    path = f"/v1/arrays/{array['id']}"
    assert (array["shape"], array["columns"]) == ([2, 3], ["part", "cost", "most"])
    assert http.get(path).json() == array == http.get("/v1/arrays?limit=1").json()["arrays"][0]
    q, ub, text = ({"array": array["id"], "columns": [name]} for name in ("cost", "most", "part"))
    body = {"problem": {"kind": "qp", "q": q, "lb": 0, "ub": ub}}
    assert "row 2" in http.post("/v1/jobs", json={"problem": {"kind": "qp", "q": text}}).json()["detail"]
    busy = [http.running(), http.running()]
    id = http.post("/v1/jobs", json=body, headers={"Idempotency-Key": "array"}).json()["id"]
    assert (http.delete(path).status_code, http.get(path).status_code) == (204, 404)
    http.delete(f"/v1/jobs/{busy[0]}")
    assert http.job(id, wait=30)["result"]["x"] == pytest.approx([2, 0], abs=1e-5)
    assert http.post("/v1/jobs", json=body, headers={"Idempotency-Key": "array"}).json()["id"] == id
    refused = http.post("/v1/jobs", json=body)
    assert (refused.status_code, refused.json()["errors"][0]["pointer"]) == (404, "/problem/q/array")


def test_a_large_array_arrives_exactly(http):
    A, file = np.asfortranarray(np.random.default_rng(0).normal(size=(9000, 3))), io.BytesIO()
    np.save(file, A)
    problem = {"kind": "qp", "P": np.eye(3).tolist(), "q": [0] * 3, "A": {"array": upload(http, file.getvalue())["id"]}}
    stored = http.get(f"/v1/jobs/{http.submit({'problem': problem})['id']}/problem").json()
    assert stored["A"]["values"] == A.ravel(order="F").tolist()


@pytest.mark.skipif("total_variation" not in KINDS, reason="needs a kind that holds a picture")
def test_a_picture_comes_back_as_a_picture(http):
    pixels, file = np.kron([[40, 200]], np.ones((6, 4))).astype(np.uint8), io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG")
    data = {"array": upload(http, file.getvalue())["id"]}
    job = http.solve({"kind": "total_variation", "data": data, "weight": 0.001})
    reply = http.get(f"/v1/jobs/{job['id']}/result?format=png")
    assert reply.headers["content-type"] == "image/png"
    np.testing.assert_allclose(Image.open(io.BytesIO(reply.content)), pixels, atol=1)

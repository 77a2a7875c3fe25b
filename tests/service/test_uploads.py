"""Model files and arrays over HTTP. The readers have tests of their own."""

import gzip
import io
import signal
import subprocess
import sys

import numpy as np
import pytest
import redis
import scipy.sparse as sp
from PIL import Image

from saddlepoint import Client
from saddlepoint.formats import read_model
from tests.service.harness import Service, until
from tests.solver.formats.test_spreadsheets import parquet, workbook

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


def test_a_picture_comes_back_as_a_picture(http):
    pixels, file = np.kron([[40, 200]], np.ones((6, 4))).astype(np.uint8), io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG")
    data = {"array": upload(http, file.getvalue())["id"]}
    job = http.solve({"kind": "total_variation", "data": data, "weight": 0.001})
    reply = http.get(f"/v1/jobs/{job['id']}/result?format=png")
    assert reply.headers["content-type"] == "image/png"
    np.testing.assert_allclose(Image.open(io.BytesIO(reply.content)), pixels, atol=1)


def test_integers_are_relaxed_only_on_request(http):
    model = b"max\n x\nst\n 2 x <= 7\ngeneral\n x\nend"
    assert "relax_integers" in http.post("/v1/jobs/file", content=model).json()["detail"]
    result = http.post("/v1/jobs/file?wait=30&relax_integers=true", content=model).json()["result"]
    assert result["objective"] == pytest.approx(3.5) and "relaxed" in result["warnings"][0]


def test_an_uploads_warnings_reach_each_job_that_uses_it_and_no_other(http):
    array = upload(http, "größe\n1.5\n2.5\n".encode("cp1252"))
    problems = [{"kind": "lasso", "A": [[1], [2]], "b": b, "l1": 1} for b in ({"array": array["id"]}, [1, 2])]
    jobs = http.post("/v1/jobs/batch", json={"jobs": [{"problem": problem} for problem in problems]}).json()["jobs"]
    assert [http.job(job["id"], wait=30)["result"]["warnings"] for job in jobs] == [array["warnings"], []]
    assert http.post("/v1/validate", json={"problem": problems[0]}).json()["warnings"] == array["warnings"] != []


@pytest.mark.parametrize("write", [workbook, parquet])
def test_only_matrix_completion_takes_a_table_with_gaps(http, write):
    table = {"array": upload(http, write([["a", "b"], [1, 2], [3, None]]))["id"]}
    job = http.solve({"kind": "matrix_completion", "observed": table, "weight": 0.1})
    assert http.get(f"/v1/jobs/{job['id']}/problem").json()["observed"]["values"] == [1, 3, 2]
    refused = http.post("/v1/jobs", json={"problem": {"kind": "robust_pca", "data": table}})
    assert (refused.status_code, "column 'b': the cell is empty" in refused.text) == (422, True)


def test_a_repeated_upload_is_one_array(http):
    def send(content=CSV, **query):
        return http.post("/v1/arrays", files={"file": content}, params=query, headers={"Idempotency-Key": "table"})

    first, again = send(), send()
    assert (again.status_code, again.json(), again.headers["location"]) == (
        201,
        first.json(),
        first.headers["location"],
    )
    assert [send(b"1,2").status_code, send(header=True).status_code] == [422, 422]
    http.delete(first.headers["location"])
    assert send(b"1,2").json()["shape"] == [1, 2]


def stored_bytes(service):
    with service.store() as store:
        return sum(map(int, store.hvals("saddlepoint:usage")))


def test_an_upload_is_stored_once_and_until_its_last_job_is_gone(service, http):
    rng = np.random.default_rng(0)
    table, sparse = rng.normal(size=(20_000, 6)), sp.random(20_000, 5, 0.3, "csr", rng=rng)
    before = stored_bytes(service)
    with Client(service.url) as client:
        uploads = [client.upload(table), client.upload(sparse)]
    size = stored_bytes(service) - before
    A, b = (uploads[0] | {"columns": columns} for columns in ([0, 1, 2, 3, 4], [5]))
    problems = [{"kind": "lasso", "A": M, "b": b, "l1": 0, "ridge": 1e-9} for M in (A, uploads[1])]
    problems.append({"kind": "consensus", "local": [{"type": "least_squares", "A": A, "b": b}] * 2})
    busy = [http.running(), http.running()]
    ids = [http.submit({"problem": problem, "options": {"eps_rel": 1e-10}})["id"] for problem in problems]
    for reference in uploads:
        assert [http.delete(f"/v1/arrays/{reference['array']}").status_code for _ in range(2)] == [204, 404]
    for id in busy:
        http.delete(f"/v1/jobs/{id}")
    for id, M in zip(ids, (table[:, :5], sparse.toarray(), table[:, :5]), strict=True):
        assert http.job(id, wait=30)["result"]["x"] == pytest.approx(np.linalg.lstsq(M, table[:, 5])[0], abs=1e-4)
    assert size < stored_bytes(service) - before < 1.1 * size
    for id in ids[1:]:
        http.delete(f"/v1/jobs/{id}")
    assert http.get(f"/v1/jobs/{ids[0]}/problem").json()["b"] == table[:, 5].tolist()
    http.delete(f"/v1/jobs/{ids[0]}")
    assert stored_bytes(service) == before
    with service.store() as store:
        assert not any(store.keys(f"*{reference['array']}*") for reference in uploads)


def test_columns_of_one_upload_serve_as_costs_and_as_both_bounds(http):
    table = np.random.default_rng(0).normal(size=(400, 2))
    with Client(str(http.base_url)) as client:
        reference = client.upload(table)
    q, bound = (reference | {"columns": [k]} for k in range(2))
    result = http.solve({"kind": "qp", "q": q, "lb": bound, "ub": bound})["result"]
    assert (result["x"], result["objective"]) == (table[:, 1].tolist(), pytest.approx(table[:, 0] @ table[:, 1]))


def test_an_array_that_checking_changes_keeps_its_meaning(http):
    P, file = np.triu(np.ones((30, 30))) + np.eye(30), io.BytesIO()
    np.save(file, P)
    problem = {"kind": "qp", "P": {"array": upload(http, file.getvalue())["id"]}, "triangular": True, "q": [-31] * 30}
    assert http.solve(problem)["result"]["x"] == pytest.approx(np.ones(30), abs=1e-4)


@pytest.mark.parametrize("kind", [{"kind": "qp"}, {"kind": "conic", "A": [], "b": [], "cones": {}}])
@pytest.mark.parametrize("triangular", [True, False])
def test_a_triangle_or_a_matrix_that_rounding_left_asymmetric_is_stored_once(service, http, kind, triangular):
    B = np.random.default_rng(0).normal(size=(200, 200))
    P = B @ np.diag(np.linspace(0.01, 0.02, 200)) @ B.T + np.eye(200)
    assert (P != P.T).any()
    with Client(service.url) as client:
        given = {"P": client.upload(np.triu(P) if triangular else P), "triangular": triangular}
    before = stored_bytes(service)
    job = http.solve(kind | given | {"q": (-P.sum(axis=1)).tolist()})
    assert stored_bytes(service) - before < P.nbytes / 8
    again = http.solve(http.get(f"/v1/jobs/{job['id']}/problem").json())
    assert job["result"]["x"] == again["result"]["x"] == pytest.approx(np.ones(200), abs=1e-4)


DIES_AFTER_ITS_UPLOADS = """
import os, sys, numpy, saddlepoint
from saddlepoint.interfaces import client
client.orjson = type("", (), {"dumps": lambda _: os.kill(os.getpid(), 9)})
saddlepoint.Client(sys.argv[1]).submit({"kind": "qp", "q": numpy.ones(30_000)})
"""


def test_a_crashed_clients_uploads_expire(service, tmp_path):
    other_database = service.part("api").environ()["SADDLEPOINT_REDIS_URL"].partition("?")[0] + "?db=1"
    with Service(tmp_path, "api", redis_url=other_database, retention_seconds=1).ready("/healthz") as api:
        kept = upload(api.http, CSV)
        assert subprocess.run([sys.executable, "-c", DIES_AFTER_ITS_UPLOADS, api.url]).returncode == -signal.SIGKILL
        until(lambda: api.http.get("/v1/arrays").json()["arrays"] == [kept])
        api.http.delete(f"/v1/arrays/{kept['id']}")
        with redis.Redis.from_url(other_database, protocol=2) as store:
            assert int(store.hget("saddlepoint:serials", "")) > 1, "the client uploaded nothing"
            assert (store.hvals("saddlepoint:usage"), store.keys("*array*")) == ([b"0"], [])

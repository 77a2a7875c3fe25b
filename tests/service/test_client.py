import contextlib
import itertools
import multiprocessing
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import numpy as np
import pytest
import scipy.sparse as sp

import saddlepoint
from saddlepoint import Client, InvalidProblem, ServiceError
from saddlepoint.problems import KINDS
from tests.service.harness import ENDLESS, TINY, free_port


@pytest.fixture
def client(service_url, http):
    with Client(service_url) as client:
        yield client


@contextlib.contextmanager
def relay(url, meddle):
    """A proxy in front of the service, and its log. `meddle(log)` gives a status, or "drop" or "cut", or None."""
    log = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            log.append((self.command, self.path, len(body), time.monotonic()))
            fault = meddle(log)
            status, content = fault, b""
            if not isinstance(fault, int):
                reply = upstream.request(self.command, self.path, content=body, headers=dict(self.headers))
                status, content = reply.status_code, reply.content
            if fault != "drop":
                self.send_response(status)
                self.send_header("Retry-After", "1")
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

        do_POST = do_DELETE = do_GET

        def log_message(self, *_):
            pass

    with httpx.Client(base_url=url) as upstream, HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            with Client(f"127.0.0.1:{server.server_port}") as client:
                yield client, log
        finally:
            server.shutdown()


@pytest.mark.parametrize("kind", KINDS)
def test_every_example_solves_as_it_does_locally(client, kind):
    remote, local = client.solve(KINDS[kind].example), saddlepoint.solve(KINDS[kind].example)
    assert remote.status == local.status and remote.status in ("optimal", "locally_optimal")
    assert remote.objective == pytest.approx(local.objective, rel=1e-4, abs=1e-6)
    for name, value in local.vectors.items():
        assert np.shape(remote.vectors[name]) == np.shape(value)


def test_a_result_has_its_history_and_starts_another_solve(client):
    job = client.submit(saddlepoint.QP(**TINY), name="first", textbook=True)
    first = job.wait()
    client.close()
    assert pickle.loads(pickle.dumps(first)).history[-1]["iteration"] == first.iterations
    assert client.job(job.id).name == "first" and job.id in [found.id for found in client.jobs("finished")]
    for start in (first, {"job": job.id}):
        assert client.solve(TINY, textbook=True, warm_start=start).iterations < first.iterations


def test_large_arrays_travel_as_binary_and_are_cleared_away(service_url):
    q = np.linspace(-2, 2, 21_000)
    problem = {"kind": "qp", "P": sp.eye(len(q)), "q": q, "lb": 0}
    with relay(service_url, lambda log: None) as (client, log):
        assert client.solve(problem).x == pytest.approx(np.maximum(-q, 0), abs=1e-2)
    requests = [entry[:2] for entry in log]
    assert (
        requests.count(("POST", "/v1/arrays?temporary=true")) == sum(method == "DELETE" for method, _ in requests) >= 2
    )
    assert log[requests.index(("POST", "/v1/jobs"))][2] < 1000


def test_an_upload_stands_for_an_array(client):
    table = client.upload(b"cost;least\n1,234;2\n3;4\n", decimal=",")
    problem = {"kind": "qp", "q": table | {"columns": ["cost"]}, "lb": table | {"columns": ["least"]}}
    assert client.solve(problem | {"ub": np.array([9, np.inf])}).objective == pytest.approx(14.468, abs=1e-3)
    with pytest.raises(InvalidProblem, match="/problem/ub/1"):
        client.solve(problem | {"ub": np.array([9, np.nan])})


def test_a_lost_reply_makes_no_second_job_and_retry_after_is_honoured(service_url):
    with relay(service_url, lambda log: {1: "drop", 2: 429}.get(len(log))) as (client, log):
        assert client.submit(TINY, name="only once").wait().status == "optimal"
        assert [job.name for job in client.jobs()].count("only once") == 1
    assert log[2][3] - log[1][3] >= 1


def test_following_resumes_after_a_break(service_url):
    with relay(service_url, lambda log: "cut" if log[-1][1].endswith("after=0") else None) as (client, log):
        job = client.submit(TINY, textbook=True)
        assert list(job.follow()) == job.history()
        assert (job.state, job.wait().status) == ("finished", "optimal")
    assert sum("/events" in entry[1] for entry in log) == 2


def test_a_job_is_followed_cancelled_and_deleted(client):
    job = client.submit(ENDLESS["problem"], **ENDLESS["options"])
    assert [row["iteration"] for row in itertools.islice(job.follow(), 3)] == [1, 2, 3]
    with pytest.raises(TimeoutError):
        job.wait(0.05)
    job.cancel()
    assert (job.state, job.wait().status) == ("cancelled", "cancelled")
    job.delete()
    with pytest.raises(ServiceError) as caught:
        job.refresh()
    assert caught.value.status == 404


def test_errors_are_those_of_a_local_solve(client):
    indefinite = sp.diags([np.full(299, 0.9), np.ones(300), np.full(299, 0.9)], [-1, 0, 1])
    for problem, options in ((TINY, {"eps": 1}), ({"kind": "qp", "P": indefinite, "q": np.ones(300)}, {})):
        with pytest.raises(InvalidProblem) as local:
            saddlepoint.solve(problem, **options)
        with pytest.raises(InvalidProblem) as remote:
            client.solve(problem, **options)
        assert remote.value.errors == local.value.errors


def test_an_absent_service_is_named_without_its_password():
    with pytest.raises(ServiceError, match=r"cannot reach http://127\.0\.0\.1"):
        Client(f"http://me:secret@127.0.0.1:{free_port()}", retry_seconds=0.2).solve(TINY)


def numbered(k):
    return {"kind": "qp", "P": [[1]], "q": [-k]}


def test_forks_threads_and_pickles_of_a_used_client_each_get_their_own_answers(client):
    def check(numbers):
        assert [client.solve(numbered(k)).x[0] for k in numbers] == pytest.approx(numbers)

    check([1])
    shares = [list(range(first, 49, 4)) for first in range(1, 5)]
    children = [multiprocessing.get_context("fork").Process(target=check, args=(s,), daemon=True) for s in shares]
    for child in children:
        child.start()
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(check, shares))
    for child in children:
        child.join(30)
        child.kill()
    assert [child.exitcode for child in children] == [0] * 4
    assert pickle.loads(pickle.dumps(client.submit(numbered(7)))).wait().x == pytest.approx([7])


def test_a_result_can_leave_its_process_after_its_job_is_deleted(client):
    job = client.submit(numbered(7))
    result = job.wait()
    job.delete()
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.x, copy.history) == (pytest.approx([7]), [])


@pytest.mark.parametrize("keeps_headers", [True, False])
def test_a_reply_about_another_job_is_never_taken(client, http, keeps_headers):
    mine, other = (client.submit(numbered(k)) for k in (1, 2))
    stale = http.get(f"/v1/jobs/{other.id}?wait=30", headers={"Saddlepoint-Request": "earlier"})

    class Cache(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            if keeps_headers:
                self.send_header("Saddlepoint-Request", stale.headers["saddlepoint-request"])
            self.end_headers()
            self.wfile.write(stale.content)

    with HTTPServer(("127.0.0.1", 0), Cache) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(ServiceError, match="another request" if keeps_headers else f"answered about {other.id}"):
            Client(f"127.0.0.1:{server.server_port}").job(mine.id)


def test_a_stream_is_opened_fed_read_and_deleted_once_through_lost_replies(service_url, client):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(3000, 8))
    x = np.array([2, 0, 0, -1, 0, 0, 0, 0])
    with relay(service_url, lambda log: "drop" if len(log) in (1, 3) else None) as (lossy, _):
        stream = lossy.open_stream("lasso", 8, name="by the client")
        stream.add(A[:100], A[:100] @ x)
        stream.add(A[100:], A[100:] @ x)
        assert stream.wait()["x"] == pytest.approx(x, abs=0.05)
    assert (stream.samples_seen, stream.pending) == (3000, 0)
    assert [found.id for found in client.streams() if found.name == "by the client"] == [stream.id]
    again = client.stream(stream.id)
    assert again.to_dict() == stream.to_dict()
    with pytest.raises(InvalidProblem, match="/A"):
        again.add([[1, 2]], [1])
    again.delete()
    with pytest.raises(ServiceError):
        again.estimate()


def test_a_stream_of_matrices_takes_a_stack_of_samples(client):
    stream = client.open_stream("robust_pca", (3, 4))
    stream.add(samples=np.ones((20, 3, 4)))
    estimate = stream.wait()
    assert estimate["low_rank"] + estimate["sparse"] == pytest.approx(np.ones((3, 4)), abs=0.1)
    stream.delete()

"""Keys, fairness and limits, on one slot and on the system's redis-server."""

import contextlib
import gzip
import os
import socket

import pytest

from tests.service.harness import ENDLESS, TINY, Client, RedisServer, Service, until

SECRETS = {"ann": "first-secret", "bob": "second:secret"}
JSON = {"Content-Type": "application/json"}

pytestmark = pytest.mark.skipif(not RedisServer.binary and not os.environ.get("CI"), reason="needs redis-server")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="module")
def team(tmp_path_factory, store):
    limits = {"max_body_bytes": 300_000, "max_queued_jobs": 1000, "max_stored_bytes": 4_000_000, "max_open_waits": 2}
    limits |= {"max_history_rows": 20, "max_dimension": 200_000, "max_open_uploads": 2}
    keys = ",".join(f"{name}:{secret}" for name, secret in SECRETS.items()) + ",ann:rotated"
    folder, origin = tmp_path_factory.mktemp("team"), "https://app.example"
    with Service(folder, workers=1, redis_url=store.url, api_keys=keys, allowed_origins=origin, **limits) as service:
        yield service.ready()


@pytest.fixture
def ann(team):
    yield from member(team, "ann")


@pytest.fixture
def bob(team):
    yield from member(team, "bob")


def member(team, name):
    with Client(team.url, SECRETS[name]) as client:
        yield client
        while jobs := client.get("/v1/jobs?limit=1000").json()["jobs"]:
            for job in jobs:
                client.delete(f"/v1/jobs/{job['id']}")
        stored = client.get("/metrics").text.partition(f'saddlepoint_stored_bytes{{key="{name}"}} ')[2]
        assert stored[:4] in ("", "0.0\n"), "deleted jobs must give back every byte that they were charged"


def tall(rows):
    """A small body that takes 8 bytes a row in the store."""
    return {
        "problem": {
            "kind": "qp",
            "q": [1],
            "lb": 0,
            "u": 1,
            "A": {"shape": [rows, 1], "rows": [], "cols": [], "values": []},
        }
    }


def test_keys_guard_the_api_and_stay_out_of_the_log(team, ann):
    for path in ("/v1/jobs", "/v1/kinds", "/metrics"):
        for key in (None, "first-secre", "ann:first-secret"):
            with Client(team.url, key) as stranger:
                reply = stranger.get(path)
            assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
    assert {team.http.get(path).status_code for path in ("/healthz", "/readyz", "/openapi.json", "/docs")} == {200}
    with Client(team.url, "rotated") as also_ann:
        assert also_ann.job(ann.solve(TINY)["id"])["state"] == "finished"
    seen = team.log.read_text() + " ".join(word for process in team.family() for word in process.cmdline())
    assert not any(secret in seen for secret in ("first-secre", "second:secret", "pass%40word", "pass@word"))


def test_an_allowed_origin_passes_the_browsers_preflight(team):
    for origin, status in (("https://app.example", 200), ("https://other.example", 400)):
        asked = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        assert team.http.options("/v1/jobs", headers=asked).status_code == status


def test_another_keys_job_does_not_exist(ann, bob):
    once = {"Idempotency-Key": "same"}
    id = ann.post("/v1/jobs?wait=30", json={"problem": TINY}, headers=once).json()["id"]
    replies = [
        bob.get(f"/v1/jobs/{id}{part}") for part in ("", "/problem", "/options", "/result", "/history", "/events")
    ]
    replies += [bob.post(f"/v1/jobs/{id}/cancel"), bob.delete(f"/v1/jobs/{id}")]
    replies += [bob.post("/v1/jobs", json={"problem": TINY, "options": {"warm_start": {"job": id}}})]
    assert {reply.status_code for reply in replies} == {404}
    assert bob.get("/v1/jobs").json()["jobs"] == []
    assert bob.post("/v1/jobs", json={"problem": TINY}, headers=once).json()["id"] != id
    assert ann.job(id)["state"] == "finished"


def test_a_thousand_queued_jobs_fill_one_keys_queue_but_do_not_starve_another(ann, bob, store):
    blocker = ann.running()
    assert ann.post("/v1/jobs/batch", json={"jobs": [ENDLESS] * 1001}).status_code == 422
    assert ann.post("/v1/jobs/batch", json={"jobs": [{"problem": TINY}] + [ENDLESS] * 999}).status_code == 202
    refused = ann.post("/v1/jobs", json=ENDLESS)
    assert (refused.status_code, "retry-after" in refused.headers) == (429, True)
    id = bob.submit({"problem": TINY})["id"]
    ann.delete(f"/v1/jobs/{blocker}")
    assert bob.job(id, wait=30)["state"] == "finished"
    store.client.flushdb()  # quicker than a thousand deletes


def test_a_body_over_the_limit_is_refused_however_it_comes(ann):
    body = b" " * 300_001
    for content, headers in (
        (body, JSON),
        (iter([body[:1000], body[1000:]]), JSON),
        (gzip.compress(body * 100), JSON | {"Content-Encoding": "gzip"}),
    ):
        reply = ann.post("/v1/jobs", content=content, headers=headers)
        assert (reply.status_code, "max_body_bytes" in reply.text) == (413, True)


def test_stored_bytes_are_limited_and_come_back_on_delete(ann, bob, store):
    ann.running()
    assert ann.post("/v1/jobs", json=tall(200_001)).status_code == 422
    assert ann.post("/v1/jobs/batch", json={"jobs": [tall(200_000)] * 3}).status_code == 413
    ids = [ann.submit(tall(200_000))["id"] for _ in range(2)]
    assert ann.post("/v1/jobs", json=tall(200_000)).status_code == 429
    assert store.client.keys("saddlepoint:staged:*") == []
    bob.submit(tall(200_000))
    ann.delete(f"/v1/jobs/{ids[0]}")
    ann.submit(tall(200_000))


def test_open_waits_are_limited_and_freed_when_a_client_leaves(team, ann):
    id = ann.running()

    def open_waits():
        return ann.get("/metrics").text.partition("\nsaddlepoint_open_waits ")[2][:1]

    with contextlib.ExitStack() as stack:
        for path in (f"/v1/jobs/{id}?wait=100", f"/v1/jobs/{id}/events"):
            held = stack.enter_context(socket.create_connection(("127.0.0.1", ann.base_url.port)))
            held.sendall(f"GET {path} HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer {SECRETS['ann']}\r\n\r\n".encode())
        until(lambda: open_waits() == "2")
        assert {ann.get(f"/v1/jobs/{id}{part}").status_code for part in ("?wait=1", "/events")} == {429}
        assert ann.post("/v1/jobs?wait=1", json=ENDLESS).status_code == 429
        assert [job["id"] for job in ann.get("/v1/jobs").json()["jobs"]] == [id]
    until(lambda: open_waits() == "0", 5)


def test_bodies_on_their_way_in_are_limited(ann):
    head = f"POST /v1/jobs HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer {SECRETS['ann']}\r\nContent-Length: 9\r\n"
    with contextlib.ExitStack() as stack:
        for _ in range(2):
            held = stack.enter_context(socket.create_connection(("127.0.0.1", ann.base_url.port)))
            held.sendall(f"{head}Content-Type: application/json\r\n\r\n{{".encode())
        until(lambda: ann.post("/v1/validate", json=ENDLESS).status_code == 429, 5)
    until(lambda: ann.post("/v1/validate", json=ENDLESS).status_code == 200, 5)


def test_a_long_history_is_thinned_but_spans_the_run(ann):
    history = ann.history(ann.solve(TINY, **ENDLESS["options"], max_iterations=500)["id"])
    assert (history[0]["iteration"], history[-1]["iteration"]) == (1, 500)
    assert len(history) <= 21


def test_a_full_store_refuses_new_jobs_but_ends_accepted_ones(ann, store):
    blocker, queued = ann.running(), ann.submit({"problem": TINY})["id"]
    store.client.config_set("maxmemory", 1)
    try:
        for body in ({"problem": TINY}, tall(100_000)):
            reply = ann.post("/v1/jobs", json=body)
            assert (reply.status_code, "retry-after" in reply.headers, "full" in reply.text) == (503, True, True)
        assert ann.delete(f"/v1/jobs/{blocker}").status_code == 204
        assert ann.job(queued, wait=30)["result"]["status"] == "optimal"
    finally:
        store.client.config_set("maxmemory", 0)
    ann.solve(TINY)


def test_an_outage_gives_503_and_a_running_job_carries_on(ann, store):
    id, queued = ann.running(), ann.submit({"problem": TINY})["id"]
    store.stop(9)
    try:
        for reply in (ann.get(f"/v1/jobs/{id}"), ann.post("/v1/jobs", json=ENDLESS), ann.get("/readyz")):
            assert (reply.status_code, "retry-after" in reply.headers) == (503, True)
        assert ann.get("/healthz").status_code == 200
    finally:
        store.start()
    until(lambda: ann.status("/readyz") == 200)
    seconds = ann.job(id)["progress"]["seconds"]
    until(lambda: ann.job(id)["progress"]["seconds"] > seconds)
    assert ann.post(f"/v1/jobs/{id}/cancel").json()["attempts"] == 1
    assert ann.job(queued, wait=30)["state"] == "finished"


def test_another_keys_array_does_not_exist(ann, bob):
    id = ann.post("/v1/arrays", content=b"cost\n1\n2\n").json()["id"]
    replies = [bob.get(f"/v1/arrays/{id}"), bob.delete(f"/v1/arrays/{id}")]
    replies += [bob.post("/v1/jobs", json={"problem": {"kind": "qp", "q": {"array": id}}})]
    assert {reply.status_code for reply in replies} == {404}
    assert bob.get("/v1/arrays").json()["arrays"] == []
    assert ann.delete(f"/v1/arrays/{id}").status_code == 204

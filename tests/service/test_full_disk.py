"""The embedded store on a small disk of its own, in a private mount namespace."""

import contextlib
import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from tests.service.harness import COMMAND, TINY, Service, until
from tests.service.tools import needs_mounts

pytestmark = needs_mounts()


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disk")
    (disk := folder / "disk").mkdir()
    script = 'mount -t tmpfs -o size=32m none "$0" && exec "$@"'
    command = ["unshare", "--mount", "sh", "-c", script, disk, *COMMAND]
    with Service(folder, command=command, data_dir=disk / "data", workers=1) as service:
        service.ready()
        service.disk = Path(f"/proc/{service.process.pid}/root{disk}")
        yield service


def post(http, name):
    return http.post("/v1/jobs", json={"problem": TINY, "name": name}, headers={"Idempotency-Key": name})


def test_a_disk_that_something_else_fills_gives_503_loses_nothing_and_recovers(cramped):
    http = cramped.http
    done = http.solve(TINY)
    running = http.running()
    accepted = [post(http, "before").json()["id"]]

    def fill():
        with contextlib.suppress(OSError), (cramped.disk / "filler").open("ab", buffering=0) as filler:
            for _ in range(64):
                filler.write(bytes(2**20))

    fill()
    for k in range(50):  # the file's last page may take a few more
        if (reply := post(http, str(k))).status_code != 202:
            break
        accepted.append(reply.json()["id"])
    assert (reply.status_code, "retry-after" in reply.headers) == (503, True)
    until(lambda: fill() or "disk is full" in http.get("/readyz").text)  # it also takes the room that was held back
    store = cramped.part("store")
    assert http.job(done["id"]) == done
    assert http.job(running, wait=1.5)["state"] == "running"
    assert (post(http, "refused").status_code, cramped.part("store")) == (503, store)
    store.kill()  # it must also start on a full disk
    until(lambda: cramped.part("store") not in (None, store) and http.status(f"/v1/jobs/{running}") == 200)
    (cramped.disk / "filler").unlink()
    until(lambda: http.status("/readyz") == 200)
    assert http.post(f"/v1/jobs/{running}/cancel").json()["attempts"] == 1
    assert {http.job(id, wait=30)["result"]["status"] for id in accepted} == {"optimal"}
    assert "refused" not in [job["name"] for job in http.get("/v1/jobs?limit=100").json()["jobs"]]
    assert sum("restarted" in event["event"] for event in cramped.events()) <= 3


def test_a_disk_that_the_store_fills_gets_its_room_back_from_deletes(cramped):
    http = cramped.http
    ids = []
    for seed in range(200):
        np.save(file := io.BytesIO(), np.random.default_rng(seed).random(30_000))
        if (reply := http.post("/v1/arrays", content=file.getvalue())).status_code != 201:
            break
        ids.append(reply.json()["id"])
    assert (reply.status_code, len(ids) > 50) == (503, True)
    for id in ids[1:]:
        until(lambda id=id: http.delete(f"/v1/arrays/{id}").status_code == 204)
    until(lambda: post(http, "after").status_code == 202)
    assert http.get(f"/v1/arrays/{ids[0]}").json()["shape"] == [30_000]


def test_an_upload_that_the_stores_death_cuts_short_leaves_nothing_behind(tmp_path):
    """On a full disk, what it left would keep deletes from making room."""
    np.save(file := io.BytesIO(), np.ones(12_000_000))
    with Service(tmp_path, workers=1).ready("/healthz") as service, ThreadPoolExecutor() as thread:
        with service.store() as store:
            sending = thread.submit(service.http.post, "/v1/arrays", content=file.getvalue())
            until(lambda: any(store.hlen(key) > 2 for key in store.keys("*staged*")), pause=0.001)
            service.part("store").kill()
        assert sending.result().status_code == 503
        until(lambda: service.http.status("/v1/arrays") == 200)
        with service.store() as store:
            assert store.keys("*staged*") == []

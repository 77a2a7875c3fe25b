"""Whatever dies, an accepted job ends exactly once."""

import itertools
import signal
import subprocess
import time

import psutil
import pytest

from tests.service import chaos
from tests.service.harness import COMMAND, ENDLESS, TINY, Service, environment, is_alive, until

LEASE = 2


@pytest.fixture(scope="module")
def frail(tmp_path_factory):
    settings = {"lease_seconds": LEASE, "max_job_memory_bytes": 400 * 2**20, "checkpoint_seconds": 0.3}
    with Service(tmp_path_factory.mktemp("frail"), **settings) as service:
        yield service.ready()


def slot_of(service, id, attempt=1):
    wanted = {"event": "job started", "job": id, "attempt": attempt}.items()
    return psutil.Process(until(lambda: [e["pid"] for e in service.events() if wanted <= e.items()], 60)[0])


def assert_resumed(http, id, attempts):
    """The job is under way again, and did not start over."""
    until(lambda: http.job(id)["attempts"] == attempts)
    known = len(http.history(id))
    until(lambda: http.history(id, after=known))
    history = http.history(id)
    assert [row["iteration"] for row in history].count(1) == 1
    assert all(b["sequence"] == a["sequence"] + 1 for a, b in itertools.pairwise(history))


def test_jobs_end_once_and_rightly_through_kills_and_a_deleted_queue(tmp_path):
    with Service(tmp_path, lease_seconds=LEASE).ready() as service:
        assert sum(chaos.run(service, jobs=60, kills=4, pause=0.3)["jobs by attempts"].values()) == 60


def test_a_job_resumes_from_its_checkpoint_and_fails_at_the_third_crash(frail):
    http = frail.http
    id = http.running(seconds=1)
    for attempt in (1, 2):
        slot_of(frail, id, attempt).kill()
        assert_resumed(http, id, attempt + 1)
    slot_of(frail, id, 3).kill()
    job = http.job(id, wait=30)
    assert (job["state"], job["attempts"], job["result"]) == ("failed", 3, None)
    assert "3 times" in job["error"]
    until(lambda: any("exited with" in event["event"] for event in frail.events()), 5)  # the pool's line is JSON too
    http.solve(TINY)


def test_slots_that_die_together_are_all_replaced(frail):
    """A new slot may get the descriptor of a dead one whose end the worker has yet to handle."""
    worker = frail.part("worker")
    for _ in range(15):
        slots = until(lambda: len(found := frail.slots()) == 2 and found)
        worker.suspend()
        for slot in slots:
            slot.kill()
        until(lambda slots=slots: not any(map(is_alive, slots)))
        worker.resume()
    with frail.store() as store:
        store.client_kill_filter(_type="normal")
    for id in [frail.http.running(), frail.http.running()]:
        frail.http.delete(f"/v1/jobs/{id}")
    assert frail.part("worker") == worker


def test_a_job_that_outlives_its_lease_within_one_step_is_not_run_twice(frail):
    id = frail.http.running()
    slot = slot_of(frail, id)
    slot.suspend()  # to all appearances one very long step
    assert frail.http.job(id, wait=2 * LEASE)["attempts"] == 1
    slot.resume()
    assert frail.http.post(f"/v1/jobs/{id}/cancel").json()["attempts"] == 1


def test_cancel_stops_a_step_that_cannot_be_interrupted(frail):
    id = frail.http.running(seconds=1)
    slot = slot_of(frail, id)
    slot.suspend()
    job = frail.http.post(f"/v1/jobs/{id}/cancel").json()
    assert (job["state"], job["result"]["status"], len(job["result"]["x"])) == ("cancelled", "cancelled", 2)
    until(lambda: not is_alive(slot), 5)


@pytest.mark.parametrize("seconds", [0, 1])
def test_a_time_limit_stops_a_step_that_cannot_be_interrupted(frail, seconds):
    id = frail.http.running(ENDLESS | {"options": ENDLESS["options"] | {"time_limit": seconds + 1.5}}, seconds)
    slot = slot_of(frail, id)
    slot.suspend()
    job = frail.http.job(id, wait=30)
    assert (job["state"], job["attempts"], job["result"]["status"]) == ("finished", 1, "time_limit")
    assert "too long to interrupt" in job["result"]["message"]
    assert "x" in job["result"] or not seconds
    until(lambda: not is_alive(slot), 5)


def test_a_job_over_its_memory_fails_alone(frail):
    other = frail.http.running()
    A = {"shape": [8_000_000, 1], "rows": [0], "cols": [0], "values": [1]}
    job = frail.http.submit({"problem": {"kind": "qp", "q": [-1], "A": A, "u": 1, "l": -1}}, wait=60)
    assert (job["state"], job["attempts"]) == ("failed", 1)
    assert "out of memory" in job["error"]
    assert frail.http.post(f"/v1/jobs/{other}/cancel").json()["attempts"] == 1
    frail.http.delete(f"/v1/jobs/{job['id']}")
    frail.http.solve(TINY)


def test_a_body_that_needs_too_much_memory_is_refused(frail):
    body = b'{"problem": {"kind": "qp", "q": [' + b"[]," * 15_000_000 + b"[]]}}"
    reply = frail.http.post("/v1/jobs", content=body, headers={"Content-Type": "application/json"})
    assert (reply.status_code, "max_job_memory_bytes" in reply.text) == (413, True)


def test_a_worker_that_was_cut_off_cannot_write_over_its_successor(frail):
    http, id = frail.http, frail.http.running(seconds=3.5)  # by then the other slot has stopped taking jobs by itself
    slot, worker = slot_of(frail, id), frail.part("worker")
    worker.suspend()  # no lease is renewed, while the slot solves on
    try:
        until(lambda: http.job(id)["state"] == "queued")
        frozen = http.job(id), http.history(id)
        until(lambda: any(e.get("job") == id and "given up" in e["event"] for e in frail.events()))
        assert (http.job(id), http.history(id)) == frozen
        assert is_alive(slot)
    finally:
        worker.resume()
    until(lambda: http.job(id)["attempts"] == 2)
    http.delete(f"/v1/jobs/{id}")


def test_serve_refuses_a_folder_or_port_that_is_in_use(frail, tmp_path):
    port = frail.http.base_url.port
    for folder, words in ((frail.folder / "data", "another `saddlepoint serve`"), (tmp_path, "already in use")):
        command = [*COMMAND, "serve", "--data-dir", folder, "--port", str(port)]
        ended = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=60)
        assert (ended.returncode, words in ended.stderr) == (2, True), ended.stderr
    frail.http.solve(TINY)


def test_serve_drains_on_ctrl_c_leaves_no_orphans_when_killed_and_starts_again(frail):
    http = frail.http
    done, id = http.solve(TINY), http.running(seconds=1)
    http.post("/v1/validate", json=ENDLESS)  # so that there is a helper process too
    for attempts, number, code in ((2, signal.SIGINT, 0), (3, signal.SIGKILL, -9)):
        http.solve(TINY)  # the other slot then waits for a job, and must not take the one that is handed back
        family, logged = frail.family(), len(frail.events())
        assert frail.stop(number) == code
        until(lambda family=family: not any(map(is_alive, family)), 10)
        handed_back = [e["state"] for e in frail.events()[logged:] if e["event"] == "job handed back"]
        assert handed_back == (["queued"] if number == signal.SIGINT else [])
        frail.start()
        frail.ready()
        assert_resumed(http, id, attempts)
    assert http.job(done["id"]) == done
    http.delete(f"/v1/jobs/{id}")


def test_ended_jobs_expire_and_the_services_time_limit_holds(tmp_path):
    with Service(tmp_path / ("long " * 25), workers=1, retention_seconds=1, max_job_seconds=1.5).ready() as service:
        began, job = time.monotonic(), service.http.submit(ENDLESS, wait=30)
        assert job["result"]["status"] == "time_limit"
        until(lambda: service.http.status(f"/v1/jobs/{job['id']}") == 404)
        assert time.monotonic() - began > 2.5
        with service.store() as store:
            assert store.keys("saddlepoint:job*") == []

"""A Redis as a provider runs it: TLS from a private CA, a user with the least rights, a replica, and an address."""

import contextlib
import re
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import pytest

import saddlepoint
from saddlepoint.problems import KINDS
from tests.service.harness import (
    COMMAND,
    ENDLESS,
    ROOT,
    TINY,
    Client,
    RedisServer,
    Service,
    environment,
    free_port,
    until,
)
from tests.service.switch import Switch, fail_over
from tests.service.tools import needs

pytestmark = needs("redis-server", "openssl")

RECOVERY_SECONDS = 15
MAXMEMORY = 48 * 2**20
QUOTA = MAXMEMORY // 4  # the default, with three keys


def least_acl():
    return re.search(r"^ACL SETUSER saddlepoint on >\w+ ([^`]*)", (ROOT / "docs/deploying.md").read_text(), re.M)[
        1
    ].split()


def grant(server, user, *rules):
    server.client.execute_command("ACL SETUSER", user, "reset", "on", ">hush", *rules)


def certificates(folder):
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for words in (
        f"{new} -subj /CN=private -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign",
        f"{new} -subj /CN=store -keyout store.key -out store.pem -CA ca.pem -CAkey ca.key "
        "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ):
        subprocess.run(["openssl", *words.split()], cwd=folder, check=True, capture_output=True)
    return ["--tls-cert-file", folder / "store.pem", "--tls-key-file", folder / "store.key", "--tls-auth-clients", "no"]


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    """`servers[0]` is the primary."""
    folder = tmp_path_factory.mktemp("managed")
    tls = certificates(folder)
    with contextlib.ExitStack() as stack:
        servers = []
        for name in "ab":
            port = free_port()
            flags = [*tls, "--tls-port", port, "--maxmemory", MAXMEMORY, "--unixsocket", folder / f"{name}.sock"]
            servers.append(stack.enter_context(RedisServer(folder / name, *flags)))
            servers[-1].tls_port = port
            grant(servers[-1], "app", *least_acl())
        servers[1].client.replicaof("127.0.0.1", servers[0].port)
        switch = stack.enter_context(Switch(servers[0].tls_port))
        url = f"rediss://app:hush@127.0.0.1:{switch.port}/3"
        yield SimpleNamespace(folder=folder, servers=servers, switch=switch, url=url)


@pytest.fixture(scope="module")
def team(provider):
    query = "socket_timeout=30&health_check_interval=30&retry_on_timeout=true&max_connections=2&protocol=3"
    (file := provider.folder / "url").write_text(f"{provider.url}?{query}&ssl_ca_certs={provider.folder}/ca.pem\n")
    with Service(provider.folder, redis_url_file=file, api_keys="ann:a,bob:b,cy:c") as service:
        yield service.ready()


@pytest.fixture
def ann(team):
    with Client(team.url, "a") as http:
        yield http
        for job in http.get("/v1/jobs?limit=1000").json()["jobs"]:
            http.delete(f"/v1/jobs/{job['id']}")
        assert http.metric('saddlepoint_stored_bytes{key="ann"}') == 0


def seconds_to_an_answer(http):
    began = time.monotonic()
    once = {"Idempotency-Key": str(began)}

    def answer():
        reply = http.post("/v1/jobs?wait=20", json={"problem": TINY}, headers=once)
        return reply.status_code == 200 and reply.json()

    assert until(answer, 60)["result"]["x"] == pytest.approx([0.4, 1.3], abs=1e-5)
    return time.monotonic() - began


def test_the_least_acl_serves_jobs_groups_arrays_and_streams(ann, team, provider):
    assert ann.solve(KINDS["consensus"].example)["result"]["status"] == "optimal"
    stream = ann.post("/v1/streams", json={"shape": [9000]}).headers["location"]
    array = ann.post("/v1/arrays", content=",".join(["1"] * 9000) + "\n" + ",".join(["2"] * 9000)).json()["id"]
    ann.post(f"{stream}/samples", json={"A": {"array": array}, "b": [1, 2]}).raise_for_status()
    assert ann.get(f"{stream}?wait=30").json()["samples_seen"] == 2
    assert {ann.delete(path).status_code for path in (stream, f"/v1/arrays/{array}")} == {204}
    assert [entry for entry in provider.servers[0].client.acl_log() if "client|" not in entry["object"]] == []
    assert "hush" not in team.log.read_text()


@pytest.mark.parametrize(
    ("rules", "query", "message"),
    [
        ("~* +@all resetchannels", "", "the channels &saddlepoint:*"),
        ("~other:* &* +@all", "", "the keys ~saddlepoint:*"),
        ("~* &* +@all -unlink -brpop", "", "lacks +brpop +unlink"),
        ("~* &* +@all -@scripting", "", "script|load"),
        ("~* &* +@all", "?socket_timout=5", "no parameter 'socket_timout'"),
        ("~* &* +@all", "/99", "DB index is out of range"),
        ("~* &* +@all -unlink", "?encoding=utf-16&socket_timeout=0", "+unlink; docs/deploying.md gives the least ACL"),
    ],
)
def test_the_start_names_what_is_missing(provider, rules, query, message):
    from saddlepoint_service.errors import CannotStart
    from saddlepoint_service.store.inspection import inspect_server

    grant(primary := provider.servers[0], "lacking", *rules.split())
    with pytest.raises(CannotStart, match=re.escape(message)):
        inspect_server(f"redis://lacking:hush@127.0.0.1:{primary.port}{query}")
    primary.client.acl_log_reset()


def test_serve_refuses_a_user_without_channels_and_a_certificate_that_it_cannot_trust(provider, tmp_path):
    grant(primary := provider.servers[0], "lacking", "~*", "+@all", "resetchannels")
    for url, words in ((f"redis://lacking:hush@127.0.0.1:{primary.port}", "channels"), (provider.url, "ssl_ca_certs")):
        env = environment(redis_url=url, port=free_port())
        ended = subprocess.run([*COMMAND, "serve"], env=env, cwd=tmp_path, capture_output=True, text=True, timeout=30)
        assert (ended.returncode, words in ended.stderr, "hush" in ended.stderr) == (2, True, False), ended.stderr


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("ssl_ca_certs={}/absent.pem", "ssl_ca_certs"),
        ("ssl_ca_certs={}/store.key", "no certificate or crl found"),
        ("ssl_ca_certs={0}/ca.pem&ssl_certfile={0}/absent.pem", "ssl_certfile"),
        ("ssl_ca_certs={}/ca.pem&ssl_validate_ocsp=false", "no parameter 'ssl_validate_ocsp'"),
    ],
)
def test_the_start_names_a_setting_of_tls_that_cannot_work(provider, query, message):
    env = environment(redis_url=f"{provider.url}?{query.format(provider.folder)}", port=free_port())
    ended = subprocess.run([*COMMAND, "api"], env=env, capture_output=True, text=True, timeout=30)
    assert (ended.returncode, message in ended.stderr, "hush" in ended.stderr) == (2, True, False), ended.stderr


def test_readyz_names_a_permission_without_which_it_cannot_ask_for_the_others(ann, provider):
    primary = provider.servers[0].client
    primary.execute_command("ACL SETUSER app -evalsha")
    try:
        assert "+evalsha" in ann.get("/readyz").json()["detail"]
    finally:
        primary.execute_command("ACL SETUSER app +evalsha")
        primary.acl_log_reset()


def test_a_permission_that_is_taken_away_shows_in_readyz_and_strands_no_job(ann, provider):
    primary = provider.servers[0].client
    primary.execute_command("ACL SETUSER app resetchannels")
    try:
        reply = ann.get("/readyz")
        assert (reply.status_code, "&saddlepoint:*" in reply.json()["detail"]) == (503, True)
        id = ann.submit({"problem": TINY})["id"]
        until(lambda: ann.job(id)["state"] == "finished")
    finally:
        primary.execute_command("ACL SETUSER app &saddlepoint:*")
        primary.acl_log_reset()
    assert ann.status("/readyz") == 200


def recorded(n, iterations):
    """A run that does not converge, and records three vectors of this length at each iteration."""
    q = np.random.default_rng(0).normal(size=n).round(3).tolist()
    P = {"shape": [n, n], "rows": list(range(n)), "cols": list(range(n)), "values": [1] * n}
    options = ENDLESS["options"] | {"record_iterates": True, "max_iterations": iterations}
    return {"problem": {"kind": "qp", "P": P, "q": q, "lb": 5}, "options": options}


def test_recorded_iterates_stay_within_the_quota_and_leave_the_store_to_others(ann, team, provider):
    assert ann.metric("saddlepoint_quota_bytes") == QUOTA
    assert ann.metric("saddlepoint_store_memory_limit_bytes") == MAXMEMORY
    before = ann.metric("saddlepoint_store_memory_bytes")
    jobs = ann.post("/v1/jobs/batch", json={"jobs": [recorded(600, 300)] * 16}).json()["jobs"]
    results = [ann.job(job["id"], wait=60)["result"] for job in jobs]
    assert all("max_stored_bytes" in result["warnings"][-1] for result in results)
    charged = ann.metric('saddlepoint_stored_bytes{key="ann"}')
    assert QUOTA / 2 < charged < 1.02 * QUOTA  # results are stored even beyond it
    datasets = provider.servers[0].client
    assert sum(datasets.memory_usage(key, samples=0) for key in datasets.keys("saddlepoint:job*")) < 1.05 * charged
    assert charged / 2 < ann.metric("saddlepoint_store_memory_bytes") - before < 1.5 * charged
    for job, has_iterates in ((jobs[0], True), (jobs[-1], False)):
        history = ann.history(job["id"])
        assert [row["sequence"] for row in history] == list(range(1, len(history) + 1))
        assert (history[0]["iteration"], history[-1]["iteration"]) == (1, 300)
        assert ("x" in history[0], "x" in history[-1]) == (has_iterates, False)
    with Client(team.url, "b") as bob:
        bob.delete(f"/v1/jobs/{bob.solve(TINY)['id']}")


def test_a_store_that_is_nearly_full_keeps_only_a_runs_first_and_last_rows(ann, provider):
    store = provider.servers[0].client
    store.config_set("maxmemory", int(store.info("memory")["used_memory"] / 0.93))
    try:
        job = ann.submit(recorded(2, 1500), wait=60)
    finally:
        store.config_set("maxmemory", MAXMEMORY)
    history = ann.history(job["id"])
    assert (history[0]["iteration"], history[-1]["iteration"], len(history) < 50) == (1, 1500, True)
    assert "first and last rows" in job["result"]["warnings"][-1]
    until(lambda: ann.metric("saddlepoint_quota_bytes") == QUOTA)


def test_a_small_request_for_a_huge_result_is_refused_at_once(ann):
    observed = {"shape": [2000, 2000], "rows": [0], "cols": [0], "values": [1]}
    reply = ann.post("/v1/jobs", json={"problem": {"kind": "matrix_completion", "observed": observed, "weight": 1}})
    assert (reply.status_code, "max_stored_bytes" in reply.text) == (429, True)


def test_the_expected_result_of_a_lasso_includes_its_path(ann):
    A = {"shape": [2, 300], "rows": [0, 1], "cols": [0, 1], "values": [1, 1]}
    job = {"problem": {"kind": "lasso", "A": A, "b": [1, 2], "l1": np.linspace(3, 0.1, 40).tolist()}}
    reply = ann.post("/v1/jobs/batch", json={"jobs": [job] * 200})  # the results would take 20 MB
    assert (reply.status_code, "max_stored_bytes" in reply.text) == (429, True)


def test_many_modest_results_that_were_not_expected_stop_at_twice_the_quota(ann):
    g = {"type": "sum", "terms": [{"type": "l2"}] * 30}  # the result has a subgradient for each term
    problem = {"kind": "two_block", "f": {"type": "linear", "q": [0.1] * 450}, "g": g}
    batch = {"jobs": [{"problem": problem, "options": {"max_iterations": 1}}] * 260}
    jobs = [ann.job(job["id"], wait=60) for job in ann.post("/v1/jobs/batch", json=batch).json()["jobs"]]
    assert ann.metric('saddlepoint_stored_bytes{key="ann"}') < 2.05 * QUOTA
    assert (jobs[0]["state"], "twice its quota" in jobs[-1]["error"]) == ("finished", True)


def test_a_large_blob_takes_no_more_memory_than_its_size(ann, provider):
    id = ann.submit({"problem": {"kind": "qp", "q": [1.0] * 100_000, "lb": 0}, "options": {"max_iterations": 1}})["id"]
    store = provider.servers[0].client
    size = int(store.hget(f"saddlepoint:job:{id}", "problem_bytes"))
    assert size > 800_000
    assert store.memory_usage(f"saddlepoint:job:{id}:problem", samples=0) < 1.03 * size


def test_a_failover_is_named_while_it_lasts_and_then_followed(ann, provider):
    running = ann.running()
    fail_over(*provider.servers)
    provider.servers.reverse()
    reply = ann.get("/readyz")
    assert (reply.status_code, "read-only replica" in reply.json()["detail"]) == (503, True)
    assert ann.get(f"/v1/jobs/{running}").status_code == 503  # and not what the replica happens to have
    provider.switch.target = provider.servers[0].tls_port
    assert seconds_to_an_answer(ann) < RECOVERY_SECONDS
    until(lambda: ann.status("/readyz") == 200, RECOVERY_SECONDS)
    job = ann.post(f"/v1/jobs/{running}/cancel").json()
    assert (job["attempts"], job["result"]["status"]) == (1, "cancelled")


def test_connections_that_fall_silent_are_replaced(ann, provider):
    running = ann.running()
    ann.solve(TINY)
    provider.switch.silence()
    assert seconds_to_an_answer(ann) < RECOVERY_SECONDS
    assert ann.job(running)["attempts"] == 1


def test_the_silent_connections_of_idle_processes_are_not_found_one_after_another(ann, team, provider):
    """A large job passes from the API to a helper to a slot, each with connections of its own."""
    problem = {"kind": "qp", "q": np.ones(50_000), "lb": 0}
    with saddlepoint.Client(team.url, "a") as client:
        for job in [client.submit(problem, max_iterations=1) for _ in range(4)]:
            job.wait()
        time.sleep(4)  # until no slot listens for itself
        provider.switch.silence()
        began = time.monotonic()
        client.solve(problem, max_iterations=1)
    assert time.monotonic() - began < 10  # two of the timeouts


def test_a_socket_with_a_password_in_its_query_serves_and_a_worker_lives_without_its_store(tmp_path):
    socket = tmp_path / "s"
    settings = {"redis_url": f"unix://{socket}?password=pass%40word&db=2", "workers": 1}

    def is_alive():
        return subprocess.run([*COMMAND, "health", "worker"], env=environment(**settings)).returncode == 0

    with RedisServer(tmp_path, "--unixsocket", socket) as store, Service(tmp_path, **settings).ready() as service:
        service.http.solve(TINY)
        store.stop()
        until(lambda: any(event["part"] == "worker" and "store" in event["event"] for event in service.events()))
        assert is_alive()
        assert "not available" in service.http.get("/readyz").json()["detail"]
        service.stop(9)
        until(lambda: not is_alive())

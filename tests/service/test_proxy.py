"""The API as a cluster runs it: keys in a file, a Service of the same name, and the manual's nginx in front."""

import re
import ssl
import subprocess
import urllib.error
import urllib.request

import httpx
import pytest

import saddlepoint
from tests.service.harness import COMMAND, ROOT, TINY, Client, Program, Service, environment, free_port, until
from tests.service.tools import needs

SUB_PATH = "/saddlepoint"


@pytest.fixture(scope="module")
def api(service, tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxied")
    (folder / "keys").write_bytes("\ufeff# the team\r\nann:first\r\n\r\n  bob:second  \r\n".encode())
    settings = {"redis_url": service.part("api").environ()["SADDLEPOINT_REDIS_URL"], "api_keys": "ops:fixed"}
    with Service(folder, "api", api_keys_file=folder / "keys", root_path=f"{SUB_PATH}/", **settings) as started:
        yield started.ready()


@pytest.fixture(scope="module")
def nginx(api):
    """The URL of a server with TLS, whose location is the manual's."""
    folder = api.folder
    port = free_port()
    block = re.search(r"^location .*?^}", (ROOT / "docs/deploying.md").read_text(), re.M | re.S)[0]
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=proxy -keyout key.pem -out cert.pem"
    subprocess.run(["openssl", *new.split(), "-addext", "subjectAltName=IP:127.0.0.1"], cwd=folder, check=True)
    scratch = "".join(f"{name}_temp_path {name};" for name in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {scratch} server {{"
        f"listen 127.0.0.1:{port} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem;"
        f"{block.replace('http://127.0.0.1:8000', api.url)} }} }}"
    )
    url = f"https://127.0.0.1:{port}{SUB_PATH}"
    with (
        Program(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"], folder / "nginx.log"),
        Client(url) as http,
    ):
        until(lambda: http.status("/healthz") == 200)
        yield url


@needs("nginx", "openssl")
def test_behind_nginx_every_address_keeps_its_scheme_and_its_sub_path(api, nginx, monkeypatch):
    trust = ssl.create_default_context(cafile=api.folder / "cert.pem")
    with httpx.Client(verify=trust, headers={"Authorization": "Bearer fixed"}, trust_env=False) as http:
        for path, target in (("/v1/jobs/?limit=1", "/v1/jobs?limit=1"), ("/docs/", "/docs"), ("", "/")):
            reply = http.get(nginx + path, follow_redirects=True)
            assert (reply.status_code, str(reply.url)) == (200, nginx + target)
        reply = http.post(f"{nginx}/v1/jobs", json={"problem": TINY})
        assert http.get(reply.url.join(reply.headers["location"])).json()["id"] == reply.json()["id"]
        assert http.get(f"{nginx}/openapi.json").json()["servers"] == [{"url": SUB_PATH}]
        for link in re.findall(r'(?:src|href)="([^"#]+)"', http.get(f"{nginx}/").text):
            assert http.get(httpx.URL(f"{nginx}/").join(link)).status_code == 200, link
    monkeypatch.setenv("SSL_CERT_FILE", str(api.folder / "cert.pem"))
    with saddlepoint.Client(nginx, "fixed") as client:
        job = client.submit(TINY)
        assert list(job.follow()) and job.wait().status == "optimal"


@needs("nginx", "openssl")
@pytest.mark.parametrize(("key", "status"), [("wrong", 401), ("fixed", 415)])
def test_a_large_body_that_is_refused_unread_gets_its_cause_though_the_connection_closes(api, nginx, key, status):
    body = bytes(20_000_000)
    for _ in range(10):
        with Client(nginx, key) as http:  # after an early reply, nginx may close a connection that it said it keeps
            assert http.post("/v1/jobs", content=body).status_code == status
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # it reads only once it has sent all
    with pytest.raises(urllib.error.HTTPError, match=str(status)) as refusal:
        direct.open(urllib.request.Request(f"{api.url}/v1/jobs", body, {"Authorization": f"Bearer {key}"}))
    refusal.value.close()


@pytest.mark.parametrize("prefix", ["", SUB_PATH])
def test_the_proxy_may_take_the_sub_path_off_or_leave_it_and_keys_guard_both(api, prefix):
    assert {api.http.get(prefix + path).status_code for path in ("/v1/jobs", "/metrics")} == {401}
    assert api.http.get(f"{prefix}/healthz/").headers["location"] == f"{SUB_PATH}/healthz"
    assert api.http.get(f"{prefix}/assets/main.js").status_code == 200


def test_head_answers_as_get_does(http):
    for path in ("/healthz", "/readyz", "/", "/v1/kinds", "/assets/main.js"):
        reply = http.head(path)
        assert (reply.status_code, reply.content) == (200, b"")
        assert reply.headers["content-type"] == http.get(path).headers["content-type"]


def test_the_file_of_keys_is_followed_and_never_opens_the_service(api):
    def known():
        asked = {secret: {"Authorization": f"Bearer {secret}"} for secret in ("fixed", "first", "second", "third")}
        assert api.http.get("/v1/queue").status_code == 401
        return [secret for secret, key in asked.items() if api.http.get("/v1/queue", headers=key).is_success]

    file = api.folder / "keys"
    assert known() == ["fixed", "first", "second"]
    (newer := api.folder / "newer").write_text("ann:third\n")
    file.unlink()
    file.symlink_to(newer)  # as Kubernetes renews a Secret
    until(lambda: known() == ["fixed", "third"], 10, pause=0.1)
    newer.write_text("ann:first, bob:second\ncy:third,fourth\n")
    until(lambda: known() == ["fixed", "first", "second"], 10, pause=0.1)
    assert api.http.get("/v1/queue", headers={"Authorization": "Bearer third,fourth"}).is_success
    newer.write_text("ann:first\nhush hush\n")
    until(lambda: "line 2 is not name:secret" in api.log.read_text(), 10, pause=0.1)
    assert (known(), "hush" in api.log.read_text()) == (["fixed", "first", "second"], False)


def test_a_missing_file_of_keys_stops_the_start(tmp_path):
    env = environment(api_keys_file=tmp_path / "absent", port=free_port())
    ended = subprocess.run([*COMMAND, "serve"], env=env, cwd=tmp_path, capture_output=True, text=True, timeout=30)
    assert (ended.returncode, "API_KEYS_FILE" in ended.stderr) == (2, True), ended.stderr

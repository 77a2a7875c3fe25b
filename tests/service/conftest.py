import pytest

from tests.service.harness import Client, Service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A keyless `saddlepoint serve` with two slots, shared by all tests. Cancel the long jobs that you start."""
    with Service(tmp_path_factory.mktemp("service")) as started:
        yield started.ready()


@pytest.fixture(scope="session")
def service_url(service):
    return service.url


@pytest.fixture(scope="session")
def keyed_service(service, tmp_path_factory):
    """A second API on the shared service's store and workers, which asks for the key `open-sesame`."""
    settings = {"redis_url": service.part("api").environ()["SADDLEPOINT_REDIS_URL"], "api_keys": "guest:open-sesame"}
    with Service(tmp_path_factory.mktemp("keyed"), "api", **settings) as started:
        yield started.ready()


@pytest.fixture
def http(service_url):
    with Client(service_url) as client:
        yield client
        for state in ("queued", "running"):
            for job in client.get("/v1/jobs", params={"state": state, "limit": 1000}).json()["jobs"]:
                client.delete(f"/v1/jobs/{job['id']}")

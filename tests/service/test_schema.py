"""The published schema is current, and the service keeps to it."""

import json
import subprocess
import sys

from tests.service.harness import ENDLESS, ROOT, TINY

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_the_schema_file_is_current(http):
    saved = json.loads((ROOT / "openapi" / "openapi.json").read_text())
    is_current = saved == http.get("/openapi.json").json()
    assert is_current, "run `make openapi`"


def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(http, service_url, tmp_path):
    """Generated ids never exist, so it is given real ones."""
    array = http.post("/v1/arrays", content=b"a,b\n1,2\n").json()["id"]
    ended = [http.solve(TINY, record_iterates=True)["id"], http.solve(TINY | {"u": [-1]})["id"], array]
    ended.append(http.post(f"/v1/jobs/{http.submit(ENDLESS)['id']}/cancel").json()["id"])
    ended.append(http.post("/v1/streams", json={"shape": [3]}).json()["id"])
    (tmp_path / "schemathesis.toml").write_text(
        f"[dictionaries.ids]\nvalues = {json.dumps(ended)}\n"
        '[parameters]\n"path.id" = { dictionary = "ids", probability = 0.9 }\n"query.wait" = 0.01\n'
    )
    flags = f"--checks {CHECKS} --phases examples,fuzzing --max-examples 12 --seed 1 --suppress-health-check all"
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service_url}/openapi.json", *flags.split()]
    command += ["--exclude-method", "DELETE", "--no-color"]  # they would remove the jobs; other tests cover them
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert " passed" in ended.stdout

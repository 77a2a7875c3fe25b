"""The examples in other languages, run as a user would run them."""

import csv
import json
import math
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.service.harness import ROOT, environment
from tests.service.tools import needs

EXAMPLES = ROOT / "examples"
WORKSHOP = {"profit": 2200, "chairs": 24, "tables": 14}  # where both constraints meet


@pytest.fixture
def run(keyed_service):
    def run(*command, key="open-sesame", cwd=None, succeeds=True):
        env = environment(url=keyed_service.url, api_key=key) | {"no_proxy": f"127.0.0.1,{os.getenv('no_proxy', '')}"}
        done = subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True, timeout=300)
        assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
        return done.stdout if succeeds else done.stdout + done.stderr

    return run


def printed_values(text):
    return {name: float(value) for name, value in re.findall(r"^(\w+) = (\S+)$", text, re.MULTILINE)}


@needs("curl")
def test_curl(run):
    first, _, rest = run("sh", EXAMPLES / "curl" / "solve.sh").partition("\n")
    radius = (330 / (2 * math.pi)) ** (1 / 3)
    assert json.loads(first)["result"]["variables"] == pytest.approx({"r": radius, "h": 2 * radius}, rel=1e-4)
    events, _, table = rest.rpartition("\n\n")
    assert "event: iteration" in events
    assert '"state":"finished"' in events
    for name in ("chairs", "tables"):
        row = next(row for row in csv.reader(table.splitlines()) if name in row)
        assert float(row[-1]) == pytest.approx(WORKSHOP[name], rel=1e-5)


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(("node", EXAMPLES / "javascript" / "solve.mjs"), id="javascript", marks=needs("node")),
        pytest.param((sys.executable, "-S", EXAMPLES / "python" / "plain_http.py"), id="standard library"),
        pytest.param((sys.executable, EXAMPLES / "python" / "with_client.py"), id="client"),
    ],
)
def test_a_script_solves_the_workshop_and_reports_a_refusal(run, command):
    assert printed_values(run(*command)) == pytest.approx(WORKSHOP, rel=1e-5)
    assert "The key is not known" in run(*command, key="wrong", succeeds=False)


@needs("node", "npm")
def test_a_generated_typescript_client_compiles_and_solves(run, tmp_path):
    folder = tmp_path / "examples" / "typescript"
    shutil.copytree(EXAMPLES / "typescript", folder, ignore=shutil.ignore_patterns("node_modules", "build"))
    shutil.copytree(ROOT / "openapi", tmp_path / "openapi")

    # The types must take every kind's example, and must not take just anything.
    kinds = json.loads((ROOT / "openapi" / "openapi.json").read_text())["paths"]["/v1/jobs"]["post"]["requestBody"]
    bodies = [example["value"] for example in kinds["content"]["application/json"]["examples"].values()]
    with (folder / "solve.ts").open("a") as source:
        print(f'const examples: components["schemas"]["JobRequest"][] = {json.dumps(bodies)};', file=source)
        print('// @ts-expect-error\nconst misspelt: typeof problem = { kind: "qp", q: [1], lower: 0 };', file=source)

    run("npm", "install", "--no-audit", "--no-fund", "--ignore-scripts", "--include=dev", cwd=folder)
    run("npm", "run", "build", cwd=folder)
    assert printed_values(run("npm", "start", cwd=folder)) == pytest.approx(WORKSHOP, rel=1e-5)

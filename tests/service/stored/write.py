"""Write a data folder with this release, for later ones to open: `python -m tests.service.stored.write NAME`.

Run it once for each new format, and never change a released format's archives.
"""

import json
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from tests.service.harness import TINY, Client, Service, until

KEYS, SECRET = "team:secret", "secret"
ONCE = {"content": json.dumps({"problem": TINY, "name": "first"})}
ONCE["headers"] = {"Idempotency-Key": "once", "Content-Type": "application/json"}
SPARSE = np.array([2.0, -1, 0, 0, 0])
LOW_RANK = np.outer([1.0, 2, 3, 4], [1, -1, 2])
STREAMS = [
    {"kind": "lasso", "method": "reason", "shape": SPARSE.shape},
    {"kind": "lasso", "method": "stochastic_admm", "shape": SPARSE.shape},
    {"kind": "robust_pca", "method": "reason", "shape": LOW_RANK.shape},
]


def feed(http, id, kind, count):
    random = np.random.default_rng(count)
    if kind == "robust_pca":
        batch = {"samples": (LOW_RANK + 0.01 * random.normal(size=(count, *LOW_RANK.shape))).tolist()}
    else:
        A = random.normal(size=(count, len(SPARSE)))
        batch = {"A": A.tolist(), "b": (A @ SPARSE).tolist()}
    http.post(f"/v1/streams/{id}/samples", json=batch).raise_for_status()


def trained_stream(http, settings):
    id = http.post("/v1/streams", json=settings).json()["id"]
    feed(http, id, settings["kind"], 200)
    assert http.get(f"/v1/streams/{id}?wait=30").json()["samples_seen"] == 200
    return id


def fill(service, http):
    array = http.post("/v1/arrays", content=b"part,cost\nnut,1\nbolt,2\n").json()["id"]
    long_enough_to_link = http.post("/v1/arrays", content=b"cost\n" + b"1.5\n" * 400).json()["id"]
    problems = [
        {"kind": "qp", "q": [1] * 20_000, "lb": 2},
        {"kind": "qp", "q": {"array": long_enough_to_link}, "lb": 2},
        TINY | {"u": [-1]},
        *(kind["example"] for kind in http.get("/v1/kinds").json()["kinds"]),
    ]
    finished = http.post("/v1/jobs?wait=30", **ONCE).json()["id"]
    solved = [http.solve(problem)["id"] for problem in problems]
    idle, behind = ([trained_stream(http, settings) for settings in STREAMS] for _ in range(2))
    paths = [f"/v1/jobs/{id}{part}" for id in (finished, *solved) for part in ("", "/problem", "/history")]
    paths += [f"/v1/arrays/{array}", *(f"/v1/streams/{id}" for id in idle)]
    replies = {path: http.get(path).json() for path in paths}

    interrupted = http.running(seconds=0.3)  # it holds the only slot, so that what follows waits
    queued = http.submit({"problem": TINY})["id"]
    twins = {http.submit({"problem": problem})["id"]: id for problem, id in zip(problems, solved, strict=True)}
    http.delete(f"/v1/arrays/{long_enough_to_link}").raise_for_status()
    for id, settings in zip(behind, STREAMS, strict=True):
        feed(http, id, settings["kind"], 1)
    service.part("worker").terminate()
    progress = until(lambda: (job := http.job(interrupted))["state"] == "queued" and job["progress"])
    service.stop()
    ids = {"finished": finished, "interrupted": interrupted, "queued": queued, "array": array}
    return ids | {"replies": replies, "progress": progress, "twins": twins, "streams": behind}


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main(archive_name):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Service(folder, workers=1, api_keys=KEYS).ready() as service, Client(service.url, SECRET) as http:
            (folder / "expected.json").write_text(json.dumps(fill(service, http)))
        with tarfile.open(Path(__file__).with_name(f"{archive_name}.tar.gz"), "x:gz") as archive:
            for file in [folder / "expected.json", *(folder / "data" / "appendonlydir").iterdir()]:
                archive.add(file, file.relative_to(folder), filter=anonymous)


if __name__ == "__main__":
    main(*sys.argv[1:])

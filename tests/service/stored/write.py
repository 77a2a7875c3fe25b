"""Write a data folder with this release, for later ones to open: `python -m tests.service.stored.write`.

Run it once for each new format, and never change an earlier archive.
"""

import json
import tarfile
import tempfile
from pathlib import Path

from saddlepoint_service.store.records import FORMAT
from tests.service.harness import TINY, Client, Service, until

KEYS, SECRET = "team:secret", "secret"
ONCE = {"content": json.dumps({"problem": TINY, "name": "first"})}
ONCE["headers"] = {"Idempotency-Key": "once", "Content-Type": "application/json"}


def fill(service, http):
    finished = http.post("/v1/jobs?wait=30", **ONCE).json()["id"]
    chunked = http.solve({"kind": "qp", "q": [1] * 20_000, "lb": 2})["id"]
    named = http.solve({"kind": "nlp", "variables": {"a": {"start": 0}}, "minimize": "(a - 1)^2"})["id"]
    infeasible = http.solve(TINY | {"u": [-1]})["id"]
    array = http.post("/v1/arrays", content=b"part,cost\nnut,1\nbolt,2\n").json()["id"]
    paths = [
        f"/v1/jobs/{id}{part}" for id in (finished, chunked, named, infeasible) for part in ("", "/problem", "/history")
    ]
    replies = {path: http.get(path).json() for path in [*paths, f"/v1/arrays/{array}"]}
    interrupted, queued = http.running(seconds=0.3), http.submit({"problem": TINY})["id"]
    service.part("worker").terminate()
    progress = until(lambda: (job := http.job(interrupted))["state"] == "queued" and job["progress"])
    service.stop()
    ids = {"finished": finished, "interrupted": interrupted, "queued": queued, "array": array}
    return ids | {"replies": replies, "progress": progress}


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Service(folder, workers=1, api_keys=KEYS).ready() as service, Client(service.url, SECRET) as http:
            (folder / "expected.json").write_text(json.dumps(fill(service, http)))
        with tarfile.open(Path(__file__).with_name(f"format-{FORMAT}.tar.gz"), "x:gz") as archive:
            for file in [folder / "expected.json", *(folder / "data" / "appendonlydir").iterdir()]:
                archive.add(file, file.relative_to(folder), filter=anonymous)


if __name__ == "__main__":
    main()

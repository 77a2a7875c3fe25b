"""Solve a problem on a service with nothing but the standard library."""

import json
import os
import sys
from urllib.error import HTTPError
from urllib.request import Request, urlopen

URL = os.environ.get("SADDLEPOINT_URL", "http://localhost:8000")
KEY = os.environ.get("SADDLEPOINT_API_KEY")


def call(path, body=None):
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {KEY}"} if KEY else {})
    try:
        with urlopen(Request(URL + path, body and json.dumps(body).encode(), headers)) as reply:
            return json.load(reply)
    except HTTPError as refusal:
        sys.exit(f"{refusal.code}: {json.load(refusal)['detail']}")


# How many chairs and tables to make, with 400 boards and 450 hours.
problem = {"kind": "qp", "sense": "max", "q": [45, 80], "A": [[5, 20], [10, 15]], "u": [400, 450], "lb": 0}

job = call("/v1/jobs?wait=30", {"name": "workshop", "problem": problem})
while not job["finished_at"]:
    job = call(f"/v1/jobs/{job['id']}?wait=30")

result = job["result"]
if not result or result["status"] != "optimal":
    sys.exit(result["message"] if result else job["error"] or job["state"])
print(f"profit = {result['objective']}")
for name, value in zip(("chairs", "tables"), result["x"], strict=True):
    print(f"{name} = {value}")

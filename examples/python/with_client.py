"""Follow a job with `saddlepoint.Client`, then change the problem and start from the first answer."""

import os

import numpy as np

import saddlepoint

url = os.environ.get("SADDLEPOINT_URL", "http://localhost:8000")

# How many chairs and tables to make, with 400 boards and 450 hours.
needs = np.array([[5, 20], [10, 15]])
problem = {"kind": "qp", "sense": "max", "q": [45, 80], "A": needs, "u": [400, 450], "lb": 0}

with saddlepoint.Client(url, api_key=os.environ.get("SADDLEPOINT_API_KEY")) as client:
    job = client.submit(problem, name="workshop")
    for row in job.follow():
        print(f"iteration {row['iteration']}: objective {row['objective']}")
    result = job.wait()
    if result.status != "optimal":
        raise SystemExit(result.message)
    print(f"profit = {result.objective}\nchairs = {result.x[0]}\ntables = {result.x[1]}")

    overtime = client.solve(problem | {"u": [400, 460]}, warm_start={"job": job.id})
    print(
        f"Ten more hours earn {overtime.objective - result.objective:.2f}; the multiplier is {result.y[1]:.2f} an hour."
    )

#!/bin/sh
# Solve a problem in one request, then send a model file, follow its job and fetch the result as CSV.
set -eu

url=${SADDLEPOINT_URL:-http://localhost:8000}

call() {
    path=$1
    shift
    curl --silent --show-error --fail-with-body \
        ${SADDLEPOINT_API_KEY:+--header "Authorization: Bearer $SADDLEPOINT_API_KEY"} "$@" "$url$path"
}

# The can of 330 ml with the least surface. With a wait, the reply is the ended job.
call '/v1/jobs?wait=60' --header 'Content-Type: application/json' --data '{
  "name": "can",
  "problem": {
    "kind": "nlp",
    "variables": {"r": {"start": 1, "lower": 0}, "h": {"start": 1, "lower": 0}},
    "minimize": "2*pi*r^2 + 2*pi*r*h",
    "constraints": {"volume": "pi*r^2*h == 330"}
  }
}'
echo

# A file's options go in the query. Without a wait the reply comes at once, and its Location names the job.
headers=$(call '/v1/jobs/file?name=workshop&eps_abs=1e-9' --data-binary "@$(dirname "$0")/workshop.mps" \
    --dump-header - --output /dev/null)
job=$(printf '%s\n' "$headers" | tr -d '\r' | sed -n 's/^[Ll]ocation: //p')

call "$job/events" --no-buffer  # an event for each row of the history, until the job ends
call "$job/result?format=csv"

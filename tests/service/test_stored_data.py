"""What a release stores, every later release opens."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from saddlepoint.problems import KINDS, parse_problem
from saddlepoint_service.errors import Unavailable
from saddlepoint_service.store import codec
from saddlepoint_service.store.records import ACCEPTED, FORMAT
from tests.service.harness import Client, Service, until
from tests.service.stored.write import KEYS, ONCE, SECRET

STORED = Path(__file__).parent / "stored"
LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=5),
    arrays.arrays(st.sampled_from(["f8", "i4", "?"]), arrays.array_shapes(min_dims=0, min_side=0, max_side=3)).flatmap(
        lambda a: st.sampled_from([a, a.T, a[::2] if a.ndim else a])
    ),
)
TREES = st.recursive(LEAVES, lambda t: st.lists(t, max_size=3) | st.dictionaries(st.text(max_size=3), t, max_size=3))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(TREES)
def test_any_tree_comes_back_as_it_was(tree):
    np.testing.assert_equal(codec.decode(b"".join(codec.encode({"tree": tree})))["tree"], tree)


def test_arrays_come_back_as_compiled_code_needs_them():
    tree = {"F": np.asfortranarray(np.arange(6.0).reshape(2, 3)), "S": sp.random(5, 4, 0.5, "csc", rng=0)}
    back = codec.decode(b"".join(codec.encode(tree)))
    assert back["F"].flags.farray
    assert (back["S"].format, back["S"].indices.dtype, back["S"].data.flags.carray) == ("csc", np.int32, True)
    assert (back["S"] != tree["S"]).nnz == 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_problem_needs_no_second_check_to_come_back_the_same(kind):
    data = b"".join(codec.encode(parse_problem(KINDS[kind].example).to_tree()))
    trusted, checked = (parse_problem(codec.decode(data), context).to_tree() for context in (ACCEPTED, None))
    assert b"".join(codec.encode(trusted)) == b"".join(codec.encode(checked)) == data


def test_a_newer_format_is_refused_rather_than_misread():
    data = bytearray(b"".join(codec.encode({})))
    data[4] = FORMAT + 1
    with pytest.raises(Unavailable, match="newer release"):
        codec.decode(data)


def holds(now, then):
    """A later release may add fields to a reply."""
    if isinstance(then, dict):
        return all(name in now and holds(now[name], value) for name, value in then.items())
    return len(now) == len(then) and all(map(holds, now, then)) if isinstance(then, list) else now == then


@pytest.mark.parametrize("name", ["format-1-every-kind", *(f"format-{number}" for number in range(1, FORMAT + 1))])
def test_a_stored_data_folder_opens(name, tmp_path):
    with tarfile.open(STORED / f"{name}.tar.gz") as members:
        for member in members:
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(members.extractfile(member).read())
    then = json.loads((tmp_path / "expected.json").read_text())
    with (
        Service(tmp_path, api_keys=KEYS, retention_seconds=1e10).ready() as service,
        Client(service.url, SECRET) as http,
    ):
        for path, reply in then["replies"].items():
            assert holds(http.get(path).json(), reply), path
        assert http.post("/v1/jobs", **ONCE).json()["id"] == then["finished"]
        assert http.job(then["queued"], wait=30)["result"]["x"] == pytest.approx([0.4, 1.3], abs=1e-6)
        row = until(lambda: http.history(then["interrupted"], after=then["progress"]["sequence"]))[0]
        assert row["iteration"] > then["progress"]["iteration"]
        q = {"array": then["array"], "columns": ["cost"]}
        assert http.solve({"kind": "qp", "q": q, "lb": 1})["result"]["objective"] == pytest.approx(3, abs=1e-5)
        for queued, solved in then.get("twins", {}).items():
            now, before = http.job(queued, wait=60)["result"], then["replies"][f"/v1/jobs/{solved}"]["result"]
            assert now["status"] == before["status"]
            assert now["status"] == "infeasible" or now["objective"] == pytest.approx(before["objective"], rel=1e-4)
        idle = [reply for path, reply in then["replies"].items() if path.startswith("/v1/streams/")]
        for id, before in zip(then.get("streams", []), idle, strict=True):  # each has one sample more than its twin
            now, field = http.get(f"/v1/streams/{id}?wait=30").json(), "x" if "x" in before else "low_rank"
            assert now["samples_seen"] == before["samples_seen"] + 1
            assert np.array(now[field]) == pytest.approx(np.array(before[field]), abs=0.02)


def test_shards_in_the_larger_chunks_of_format_1_are_read_whole(service, http):
    A = np.random.default_rng(0).random((2, 200, 60))
    local = [{"type": "least_squares", "A": block.tolist(), "b": [1] * 200} for block in A]
    id = http.solve({"kind": "consensus", "local": local}, max_iterations=1)["id"]
    with service.store() as store:
        chunks = store.hgetall(name := f"saddlepoint:job:{id}:problem")
        data = chunks.pop(b"0") + chunks.pop(b"1")
        store.hset(name, mapping={0: data[: 2**17], 1: data[2**17 :]})
    assert [shard["A"] for shard in http.get(f"/v1/jobs/{id}/problem").json()["local"]] == A.tolist()

import numpy as np
import pytest

from saddlepoint_service.worker.consensus.dealing import deal


@pytest.mark.parametrize("seed", range(20))
def test_as_slots_come_and_go_each_shard_has_one_and_the_loads_stay_even(seed):
    random, hands = np.random.default_rng(seed), {"": []}
    weights = random.integers(1, 100, size=random.integers(1, 40)).tolist()
    for turn in range(12):
        if len(hands) > 1 and random.random() < 0.3:
            del hands[list(hands)[1]]
        elif len(hands) < len(weights):
            hands[str(turn)] = []
        deal(hands, weights)
        assert sorted(i for hand in hands.values() for i in hand) == list(range(len(weights)))
        loads = [sum(weights[i] for i in hand) for hand in hands.values()]
        assert min(loads) > 0
        assert max(loads) - min(loads) <= max(weights)


def test_only_the_shards_that_a_newcomer_takes_move():
    hands = {"": [0, 1, 2], "a": [3, 4, 5], "b": []}
    deal(hands, [1] * 6)
    assert hands == {"": [1, 2], "a": [4, 5], "b": [0, 3]}

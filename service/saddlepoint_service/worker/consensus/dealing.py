"""Which slot holds which shards."""

from collections.abc import Sequence


def deal(hands: dict[str, list[int]], weights: Sequence[int]) -> None:
    """Give out the shards that nobody holds, then even out the weights. Few move, as a move means loading again.

    Weights are positive. Of equal hands, the last gets a shard first.
    """
    loads = {seat: sum(weights[i] for i in hands[seat]) for seat in reversed(hands)}

    def lightest() -> str:
        return min(loads, key=loads.__getitem__)

    def give(i: int, seat: str) -> None:
        hands[seat].append(i)
        loads[seat] += weights[i]

    for i in sorted(set(range(len(weights))).difference(*hands.values()), key=lambda i: (-weights[i], i)):
        give(i, lightest())
    while True:
        taker = lightest()
        for giver in sorted(loads, key=loads.__getitem__, reverse=True):
            if hands[giver] and weights[i := min(hands[giver], key=weights.__getitem__)] < loads[giver] - loads[taker]:
                hands[giver].remove(i)
                loads[giver] -= weights[i]
                give(i, taker)
                break
        else:
            break
    for hand in hands.values():
        hand.sort()

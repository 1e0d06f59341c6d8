import math

import pytest

from sbc_ros.nodes.stamps import Stamps, Unfit

TODAY = 1.8e9


def test_a_message_lives_for_what_is_left_of_the_allowed_age():
    assert Stamps("state", 0.5).life(TODAY - 0.125, TODAY) == 0.375


@pytest.mark.parametrize(
    ("max_age", "stamp", "now"),
    [(0.5, 0, TODAY), (0, TODAY - 9, TODAY), (0.5, 12.0, 0), (0.5, 12.0, TODAY)],
    ids=["unset", "switched off", "no clock yet", "another clock"],
)
def test_an_age_that_cannot_be_known_refuses_nothing(max_age, stamp, now):
    stamps = Stamps("state", max_age)
    assert stamps.life(stamp, now) == math.inf
    assert stamps.foreign == (stamp == 12 and now == TODAY)


def test_one_stamp_from_the_future_does_not_block_those_that_follow():
    stamps = Stamps("state", 0.5)
    with pytest.raises(Unfit, match="future"):
        stamps.life(TODAY + 1.25, TODAY)
    assert stamps.life(TODAY, TODAY) == stamps.life(TODAY, TODAY) == 0.5


@pytest.mark.parametrize("clock", [lambda stamp: stamp, lambda _: TODAY], ids=["ours", "another"])
def test_order_holds_on_any_clock_and_a_simulation_may_begin_again(clock):
    stamps = Stamps("state", 0.5)
    stamps.life(100.0, clock(100.0))
    with pytest.raises(Unfit, match="earlier message"):
        stamps.life(99.9, clock(100.0))
    assert stamps.life(1.0, clock(1.0)) > 0

import numpy as np
import pytest

from sbc_ros.nodes.timing import RateCheck, Watchdog


def due_times(watchdog, times):
    return [now for now in times if watchdog.is_due(now)]


def test_a_missed_tick_falls_due_after_the_timeout_and_then_once_a_tick():
    watchdog = Watchdog(1.0, 1.5)
    assert not due_times(watchdog, [0, 50])
    watchdog.feed(100)
    assert due_times(watchdog, np.arange(100, 104, 0.25)) == [101.5, 102.5, 103.5]


def test_a_timeout_of_zero_waits_for_ever():
    watchdog = Watchdog(1.0, 0)
    watchdog.feed(0)
    assert not due_times(watchdog, np.arange(0, 50, 0.25))


@pytest.mark.parametrize(("landing", "first"), [(0, 1.5), (5000, 5000.5)])
def test_a_clock_jump_causes_neither_a_burst_nor_a_long_silence(landing, first):
    watchdog = Watchdog(1.0, 1.5)
    watchdog.feed(100)
    assert due_times(watchdog, np.arange(landing, first + 1.5, 0.25)) == [first, first + 1]


def test_a_coarse_clock_cannot_excuse_a_missing_state_for_ever():
    watchdog = Watchdog(1.0, 1.5)
    watchdog.feed(0)
    assert due_times(watchdog, [5, 10, 15]) == [10, 15]


@pytest.mark.parametrize(
    ("intervals", "complaint"),
    [
        ([0.1] * 10, ""),
        ([0.07, 0.13] * 10, ""),
        ([0.1] * 10 + [3.0], ""),
        ([0.01] * 3, ""),
        ([0.05] * 10, "faster"),
        ([0.12] * 10, "slower"),
        ([0.5] * 10 + [0.1] * 21, ""),
    ],
)
def test_only_a_lasting_difference_from_dt_is_a_wrong_rate(intervals, complaint):
    rate = RateCheck(0.1, 0.1)
    for now in np.cumsum(intervals):
        rate.record(now)
    assert rate.complaint == complaint

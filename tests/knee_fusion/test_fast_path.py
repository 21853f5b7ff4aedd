"""Each short block gives the rows that it would give without the fast path, and as soon."""

import threading

import numpy as np
import pytest

from knee_common.samples import ImuBlock
from knee_common.settings.fusion import FusionSettings
from knee_common.state import Flag, KneeBlock
from knee_fusion.estimator import KneeEstimator
from knee_fusion.fast_path import FastPath
from knee_fusion.input import pair_monitor
from knee_imu_driver.simulator import moves, scenarios
from knees import simulate, without

WALK = [moves.stand(2), moves.walk(15)]


def cut(leg, every_s):
    """Blocks in the order of their samples. Each sensor's come a little after the other's."""
    parts = {}
    for s, (segment, block) in enumerate(leg.items()):
        due = (np.maximum.accumulate(block.t_ns) / 1e9 / every_s + 0.4 * s).astype(int)
        for rows in np.split(np.arange(len(block)), np.flatnonzero(np.diff(due)) + 1):
            parts.setdefault(due[rows[0]], {})[segment] = block[rows]
    return [parts[key] for key in sorted(parts)]


def compare(leg, monkeypatch, every_s=0.01, meanwhile=lambda estimator, number: None):
    """Returns the rows, the notes, and the share of the blocks that took the fast path."""
    fast, plain = (KneeEstimator("left", FusionSettings()) for _ in range(2))
    plain._open_fast_path, served, push = lambda: None, [], FastPath.push
    monkeypatch.setattr(FastPath, "push", lambda *a: served.append(push(*a)) or served[-1])
    parts, results = cut(leg, every_s), []
    for estimator in (fast, plain):
        blocks, notes = [], []
        for number, part in enumerate(parts):
            meanwhile(estimator, number)
            blocks.append(estimator.push(part))
            notes += [(number, note.finding) for note in estimator.take_notes()]
        blocks.append(estimator.finish())
        results.append((list(map(len, blocks)), notes, KneeBlock.join(blocks)))
    assert results[0][:2] == results[1][:2]
    for name, values in vars(results[1][2]).items():
        if values is not None:
            found = getattr(results[0][2], name)
            np.testing.assert_allclose(found, values, rtol=0, atol=1e-8, err_msg=name)
    return results[0][2], results[0][1], sum(one is not None for one in served) / len(parts)


@pytest.mark.parametrize(
    ("flaws", "every_s"),
    [
        ({"rate_hz": 1125, "magnetometer": True}, 0.005),
        ({"rate_hz": 1125}, 0.05),
        ({"shank_rate_hz": 250, "rate_error_percent": 2, "lost_percent": 5}, 0.01),
    ],
)
def test_nearly_every_block_of_sound_sensors_takes_it(flaws, every_s, monkeypatch):
    states, _, share = compare(simulate(WALK, **flaws).leg("left"), monkeypatch, every_s)
    assert states.valid[-100:].any() and share > 1 - 3 * every_s


def test_given_spare_time_no_block_waits_for_many_others(monkeypatch):
    left, close = [], FastPath.close
    monkeypatch.setattr(
        FastPath, "close", lambda fast: left.append(fast._rows.count) or close(fast)
    )

    def rest(estimator, number):
        if number % 4 == 0:
            count = len(left)
            estimator.use_spare_time()
            del left[count:]

    compare(simulate(WALK, rate_hz=1125).leg("left"), monkeypatch, 0.005, rest)
    assert 0 < max(left[:-1]) < 100


def freeze(leg):
    leg["shank"].values[1010:1060] = leg["shank"].values[1010]


def spike(leg):
    leg["thigh"].gyr[1010:1300:37, 0] += 20
    leg["shank"].values[1123] = np.nan


def fall_silent(leg):
    leg["shank"] = without(leg["shank"], 8.2, 11.7)


def pause(leg):
    leg.update({segment: without(block, 10.1, 10.45) for segment, block in leg.items()})


def stamp_twice(leg):
    leg["shank"].t_ns[1010:1300:37] -= 15_000_000


def reset_the_clock(leg):
    for block in leg.values():
        block.t_ns[1010:] -= 5_000_000_000


def lag(leg):
    leg["shank"] = ImuBlock(leg["shank"].t_ns + 200_000_000, leg["shank"].values)


def bias(leg):
    leg["thigh"].gyr[:] += 0.3


def double(leg):
    leg["shank"].gyr[:] *= 2


@pytest.mark.parametrize(
    "fault", [freeze, spike, fall_silent, pause, stamp_twice, reset_the_clock, lag, bias, double]
)
def test_a_fault_shows_at_the_same_block(fault, monkeypatch):
    leg = simulate(WALK).leg("left")
    fault(leg)
    assert compare(leg, monkeypatch)[2] > 0.5


def test_rows_wait_no_longer_for_a_silent_sensor_once_checkpoints_are_far_apart(monkeypatch):
    leg = simulate([moves.stand(2), moves.walk(51)]).leg("left")
    leg["shank"] = without(leg["shank"], 48.2, 51.5)
    assert (compare(leg, monkeypatch, 0.03)[0].flags & Flag.GAP).sum() > 300


def test_a_slip_shows_at_the_same_block(monkeypatch):
    leg = simulate([moves.stand(2), moves.walk(22)], slip_deg=25, slip_at_s=14).leg("left")
    states, notes, _ = compare(leg, monkeypatch)
    assert (states.flags & Flag.SLIPPED).any() and notes


def test_a_guided_calibration_begins_at_the_same_row(monkeypatch):
    guided = []

    def start(estimator, number):
        if number == 57:
            estimator.start_guided()
            guided.append((estimator, estimator.guide.t_ns))

    leg = simulate([moves.stand(0.6), *scenarios.calibration_moves(), moves.walk(3)]).leg("left")
    compare(leg, monkeypatch, meanwhile=start)
    assert guided[0][1] == guided[1][1] and guided[0][0].calibration.method == "guided"


def test_a_conclusion_rests_on_all_the_samples(monkeypatch):
    def conclude(estimator, number):
        if number == 793:
            estimator.conclude()

    assert compare(simulate(WALK).leg("left"), monkeypatch, meanwhile=conclude)[0].valid[-1]


def test_rows_that_were_put_off_are_not_lost(monkeypatch):
    go, examine = threading.Event(), pair_monitor.PairMonitor._examine
    monkeypatch.setattr(
        pair_monitor.PairMonitor, "_examine", lambda *a: go.wait(20) and examine(*a)
    )
    monkeypatch.setattr(pair_monitor, "_LONGEST_HOLD_S", 100.0)
    leg = simulate([moves.stand(3)]).leg("left")
    live = KneeEstimator("left", FusionSettings(), live=True)
    live.pace.may_wait = False
    blocks = [live.push({s: one[rows] for s, one in leg.items()}) for rows in np.s_[:90, 90:110]]
    assert live.is_waiting and live._fast.is_open
    go.set()
    live._monitor._exam.result()
    blocks.append(live.push({s: one[110:115] for s, one in leg.items()}))
    assert np.array_equal(KneeBlock.join(blocks).t_ns, leg["thigh"].t_ns[:115])

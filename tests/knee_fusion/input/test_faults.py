"""Faulty sensors on a simulated leg: each is put right or named, and never believed."""

import functools

import numpy as np
import pytest

from knee_common.samples import ImuBlock
from knee_common.settings import Settings
from knee_common.state import KneeBlock
from knee_fusion.background import Pace
from knee_fusion.estimator import KneeEstimator
from knee_fusion.input import pair_monitor
from knee_fusion.input.diagnosis import Diagnosis
from knee_fusion.input.pair_monitor import InputFaults, PairMonitor, survey
from knee_imu_driver.simulator import moves
from knee_monitor.rules.engine import RuleEngine
from knee_monitor.rules.schema import load_rules
from knees import during, errors_deg, estimate, rms_deg, simulate

BOTH = ("thigh", "shank")


@functools.cache
def recording(seed=0):
    moving = [moves.walk(9, stride_s=1.0 + 0.05 * (seed % 5)), moves.squat(5.3), moves.run(5)]
    pieces = [moves.stand(3), *moving[:: 1 if seed % 2 == 0 else -1], moves.stand(1.5)]
    simulation = simulate(pieces, seed=seed, knee_play=1)
    return simulation, simulation.leg("left")


def offset(leg, late_s, from_s=-1.0):
    shank = leg["shank"]
    late_ns = round(late_s * 1e9) * (shank.t_ns > from_s * 1e9)
    return {**leg, "shank": ImuBlock(shank.t_ns + late_ns, shank.values)}


def changed(leg, segments, gain=1.0, add=0.0):
    """With the six signals times `gain`, plus `add`."""
    leg = dict(leg)
    for segment in segments:
        values = leg[segment].values.copy()
        values[:, :6] = values[:, :6] * gain + add
        leg[segment] = ImuBlock(leg[segment].t_ns, values)
    return leg


def scaled(leg, segments, factor):
    return changed(leg, segments, gain=np.repeat([1, factor], 3))


def mirrored(leg, segments, axis=1):
    return changed(leg, segments, gain=np.tile(np.where(np.arange(3) == axis, -1, 1), 2))


def biased(leg, segments, direction=(0.6, -0.48, 0.64)):
    return changed(leg, segments, add=np.r_[0, 0, 0, np.radians(20) * np.array(direction)])


def frozen(leg, segment, first, count):
    values = leg[segment].values.copy()
    values[first : first + count] = values[first - 1]
    return {**leg, segment: ImuBlock(leg[segment].t_ns, values)}


def with_a_fault(leg, kind, rng):
    segments = [BOTH, BOTH[:1], BOTH[1:]][rng.integers(3)]
    if kind == "offset":
        return offset(leg, rng.choice([-1, 1]) * 0.02 * 1500 ** rng.random())
    if kind == "frozen":
        return frozen(leg, segments[-1], rng.integers(100, 2000), round(5 * 60 ** rng.random()))
    if kind == "scale":
        return scaled(leg, segments, rng.choice([0.5, 2]))
    if kind == "mirror":
        return mirrored(leg, segments, rng.integers(3))
    direction = rng.normal(size=3)
    return biased(leg, segments, direction / np.linalg.norm(direction))


def outcome(seed, kind, causal):
    """How many rows there are, how many are valid and 10° off, and the dangers."""
    simulation, leg = recording(seed)
    faulty = with_a_fault(leg, kind, np.random.default_rng([seed, len(kind)]))
    states, _ = estimate(faulty, causal=causal)
    wrong = states.valid & (np.abs(errors_deg(states, simulation)).max(axis=1) > 10)
    monitor = Settings().monitor
    engine = RuleEngine("left", load_rules(monitor), monitor)
    events = [*engine.push(states), *engine.finish()]
    return len(states), wrong.sum(), sum(event.level == "danger" for event in events)


KINDS = ("offset", "frozen", "scale", "mirror", "bias")


@pytest.mark.parametrize("causal", [False, True])
def test_one_fault_gives_few_wrong_valid_rows_and_no_danger(causal):
    found = [outcome(seed, kind, causal) for seed in range(4) for kind in KINDS]
    rows, wrong, dangers = np.sum(found, axis=0)
    assert wrong < 0.003 * rows and not dangers


@pytest.mark.parametrize(
    ("seed", "segments"), [(4, BOTH), (7, ["thigh"]), (15, BOTH), (17, ["thigh"]), (18, BOTH)]
)
def test_half_the_scale_is_seen_live_before_any_row_is_valid(seed, segments):
    leg = {segment: block[:1200] for segment, block in recording(seed)[1].items()}
    states, run = estimate(scaled(leg, segments, 0.5), causal=True)
    assert not states.valid.any() and "0.5 times" in run.notes[0]


def test_a_reversed_gyroscope_does_not_pass_for_a_lag():
    leg = {segment: block[:1200] for segment, block in recording(32)[1].items()}
    states, run = estimate(mirrored(leg, ["shank"], 2), causal=True)
    assert not states.valid.any() and "left-handed" in run.notes[0]


def test_a_small_offset_is_taken_out_of_a_short_walk_that_shows_it_closely():
    leg = simulate([moves.stand(3), moves.walk(6)], knee_play=1).leg("left")
    assert survey([offset(leg, 0.016)]).lag_ns / 1e6 == pytest.approx(16, abs=3)


@pytest.mark.parametrize("late_s", [-0.03, 0.2, -1.1, 30])
def test_an_offset_is_taken_out_from_the_first_row(late_s):
    leg = recording()[1]
    (clean, sound), (states, run) = estimate(leg), estimate(offset(leg, late_s))
    (note,) = run.notes
    assert float(note.split(" so ")[1].split()[0]) == pytest.approx(-late_s, abs=0.005)
    assert not sound.notes and states.valid.mean() > 0.99
    error = np.degrees(states.angles_rad - clean.angles_rad)[states.valid, 0]
    assert np.sqrt(np.mean(error**2)) < 1


@pytest.mark.parametrize(("late_s", "from_s"), [(-0.2, -1), (0.06, -1), (1.5, -1), (0.15, 11)])
def test_an_offset_is_taken_out_live(late_s, from_s):
    simulation = simulate([moves.stand(3), moves.walk(31)], knee_play=1)
    states, run = estimate(offset(simulation.leg("left"), late_s, from_s), causal=True)
    late = during(states, 23 if from_s < 0 else 27, 33)  # a step in mid-run must show twice
    assert late.valid.all() and rms_deg(late, simulation)[0] < 3
    assert "offset between the sensors' clocks" in " ".join(run.notes)


@pytest.mark.parametrize("late_s", [0.13, 0.15, 0.17])
def test_levers_that_were_learned_from_a_stepped_clock_are_forgotten(late_s):
    simulation = simulate([moves.stand(3), moves.walk(31)], knee_play=1)
    states, _ = estimate(offset(simulation.leg("left"), late_s, 11), causal=True)
    late = during(states, 28, 33)
    assert late.valid.all() and rms_deg(late, simulation)[0] < 2


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(
    ("fault", "words", "mended"),
    [
        (lambda leg: scaled(leg, BOTH, 0.5), "each sensor reads about 0.5 times", False),
        (lambda leg: scaled(leg, ["shank"], 2), "shank sensor reads about 2 times", False),
        (lambda leg: mirrored(leg, BOTH), "left-handed", False),
        (lambda leg: biased(leg, BOTH), "°/s at rest", True),
        (lambda leg: frozen(leg, "shank", 900, 50), "shank sensor froze, first 9.0 s", True),
    ],
)
def test_one_cause_gives_one_note(fault, words, mended, causal):
    simulation, leg = recording()
    states, run = estimate(fault(leg), causal=causal)
    assert len(run.notes) == 1 and words in run.notes[0]
    late = during(states, 14)
    assert late.valid.mean() == pytest.approx(mended, abs=0.01)
    assert not mended or rms_deg(late, simulation)[0] < 3


def test_sensors_from_different_trials_are_not_believed():
    legs = [simulate([moves.stand(3), moves.walk(12, stride_s=s)]).leg("left") for s in (1, 1.4)]
    states, run = estimate({"thigh": legs[0]["thigh"], "shank": legs[1]["shank"]})
    assert not states.valid.any() and "do not feel the same knee" in run.notes[0]


@pytest.mark.parametrize("size", [3, 131])
def test_the_checks_do_not_depend_on_how_the_stream_is_cut(size):
    leg = frozen(offset(biased(recording()[1], ["thigh"]), 0.2), "shank", 1000, 40)
    leg = {segment: block[:1400] for segment, block in leg.items()}
    results = []
    for step in (size, 1400):
        estimator = KneeEstimator("left", Settings().fusion)
        parts = [{s: b[at : at + step] for s, b in leg.items()} for at in range(0, 1400, step)]
        states = KneeBlock.join([*map(estimator.push, parts), estimator.finish()])
        results.append((states.flags.tolist(), estimator.take_notes(), states.angles_rad))
    assert results[0][:2] == results[1][:2] and len(results[0][1]) >= 3
    np.testing.assert_allclose(results[0][2], results[1][2], atol=1e-9)


def test_a_clock_that_steps_in_mid_run_is_put_right():
    simulation = simulate([moves.stand(2), moves.walk(45)])
    leg = simulation.leg("left")
    leg["shank"].t_ns[2000:] += 150_000_000
    states, _ = estimate(leg, causal=True)
    assert during(states, 40, 46).valid.all()
    assert errors_deg(during(states, 40, 46), simulation)[:, 0].std() < 1


def test_a_clock_that_steps_after_long_agreement_is_noticed_as_soon(monkeypatch):
    leg = simulate([moves.stand(2), moves.walk(355)]).leg("left")
    leg["shank"].t_ns[leg["shank"].t_ns >= 330e9] -= 150_000_000
    states, _ = estimate(leg, causal=True)
    assert during(states, 348, 356).valid.all()
    monkeypatch.setattr(pair_monitor, "_MOST_LOOKS_SKIPPED", 0)
    np.testing.assert_equal(states.flags, estimate(leg, causal=True)[0].flags)


def test_one_chance_fit_does_not_move_a_clock_that_has_agreed():
    monitor = PairMonitor(InputFaults(), Pace())
    monitor.confirmed = True
    for lag_s in (0.093, 0.0, 0.093, -0.05):
        monitor._believe(Diagnosis(True, lag_s))
    assert monitor.faults.lag_ns == 0
    monitor._believe(Diagnosis(True, -0.055))
    assert monitor.faults.lag_ns == -55_000_000

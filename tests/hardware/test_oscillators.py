"""The oscillators' phase processes, against theory and against a plain Kalman filter.

The devices are independent, so many of them give many samples of one process.
"""

import numpy as np
import pytest
from support import assert_mean

from aircomp_sim.hardware.oscillators import random_access
from aircomp_sim.hardware.oscillators.base import OscillatorNoise, sample_slots
from aircomp_sim.hardware.oscillators.free_running import FreeRunningPhase
from aircomp_sim.hardware.oscillators.random_access import WienerProcess
from aircomp_sim.hardware.oscillators.tracked import MEASUREMENTS, TrackedPhase


def noise(devices=1500, cfo=0.0, step=0.0, jitter=0.0):
    return OscillatorNoise(
        seed=3, devices=devices, cfo_std=cfo, step_variance=step, jitter_variance=jitter
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("origin", [0, 128**2, -(10**6), 2**52])
def test_a_wiener_process_has_independent_steps_of_variance_one(origin):
    indices = origin + np.array([-20_000, -130, -1, 0, 1, 127, 128, 129, 17_000])
    steps = np.diff(WienerProcess(1, "test", 1000).at(indices), axis=0).T
    steps /= np.sqrt(np.diff(indices))
    assert_mean(steps[:, :, None] * steps[:, None], np.eye(steps.shape[1]))


def test_a_wiener_process_starts_at_zero_and_reads_the_same_in_any_order():
    indices = np.array([-(10**9), -1, 0, 5, 10**4, 10**12])
    together = WienerProcess(1, "test", 2).at(indices)
    process = WienerProcess(1, "test", 2)
    backwards = [process.at(np.array([index]))[0] for index in indices[::-1]]
    assert not together[2].any()
    np.testing.assert_array_equal(together, backwards[::-1])


def test_a_late_slot_draws_no_more_pages_than_an_early_one(monkeypatch):
    def count_pages(slot):
        calls = []
        real_rng = random_access.keyed_rng
        with monkeypatch.context() as patch:
            patch.setattr(random_access, "keyed_rng", lambda *a: calls.append(a) or real_rng(*a))
            TrackedPhase(noise(2, 0.1, 1e-3, 1e-3), 14, 1e-3).phase(slot + np.arange(50))
        return len(calls)

    assert count_pages(14 * 2**45) <= count_pages(0)


PROCESSES = {
    "tracked": lambda: TrackedPhase(noise(cfo=0.08, step=2e-4, jitter=1e-3), 14, 5e-4),
    "free": lambda: FreeRunningPhase(noise(cfo=1e-3, step=2e-4, jitter=1e-3)),
    "tracked without phase noise": lambda: TrackedPhase(noise(cfo=1e-4), 3, 1e-2),
    "tracked in each slot": lambda: TrackedPhase(noise(step=1e-5), 1, 1e-3),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", PROCESSES)
def test_the_stated_variances_are_those_of_the_samples(name):
    process = PROCESSES[name]()
    slots = np.array([-1000, -3, 0, 1, 6, 13, 14, 20, 43, 200, 1800])
    slow = process.slow_phase(slots).T
    assert_mean(slow**2, process.slow_variance(slots))
    assert_mean((slow[:, :, None] - slow[:, None]) ** 2, process.difference_variance(slots, slots))

    csi_slots = np.arange(2, 22)
    csi_phase = process.slow_phase(csi_slots).mean(0)
    for sign, is_downlink in ((-1, False), (1, True)):
        errors = process.phase(slots) + sign * csi_phase
        assert_mean(errors.T**2, process.error_variance(slots, csi_slots, is_downlink))


def kalman_prediction_variance(interval, cfo, step, measurement, ages):
    """The textbook recursion for the state (phase, frequency), begun at the first measurement."""

    def predict(P, slots):
        transition = np.array([[1, slots], [0, 1]])
        return transition @ P @ transition.T + np.diag([step * slots, 0])

    P = np.diag([measurement, cfo**2])
    for _ in range(MEASUREMENTS - 1):
        P = predict(P, interval)
        P = P - np.outer(P[0], P[0]) / (P[0, 0] + measurement)
    return np.array([predict(P, age)[0, 0] for age in ages])


@pytest.mark.parametrize("cfo", [0, 1e-5, 0.08])
@pytest.mark.parametrize(("interval", "step"), [(2, 0), (14, 2e-5), (280, 1e-2)])
def test_the_tracker_is_a_kalman_filter_and_beats_holding_and_extrapolating(cfo, interval, step):
    measurement = 1.8e-4
    ages = np.arange(interval)
    tracker = TrackedPhase(noise(1, cfo, step), interval, measurement)
    variance = tracker.slow_variance(5 * interval + ages)
    expected = kalman_prediction_variance(interval, cfo, step, measurement, ages)
    np.testing.assert_allclose(variance, expected, rtol=1e-7)

    (predicted,) = kalman_prediction_variance(interval, cfo, step, measurement, [interval])
    assert tracker.innovation_variance == pytest.approx(predicted + measurement)

    x = ages / interval
    held = measurement + step * ages + (cfo * ages) ** 2
    extrapolated = measurement * ((1 + x) ** 2 + x**2) + step * ages * (1 + x)
    assert (variance <= np.minimum(held, extrapolated) * (1 + 1e-9)).all()


def test_sampled_slots_lie_in_their_intervals_and_share_them_by_length():
    slots = sample_slots(np.array([[10, 40], [100, 110]]), 8)
    assert ((slots >= 10) & (slots < 40)).sum() == 6
    assert ((slots >= 100) & (slots < 110)).sum() == 2

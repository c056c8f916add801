"""The link in the frequency domain, against one with an IFFT, a cyclic prefix and an FFT."""

import warnings

import numpy as np
import pytest
from support import CHEAP, RECORD, assert_mean, db, gaussian, length, run, sizes
from wideband_support import QUICK, arrays, from_file, of_receiver

from aircomp_sim import InputWarning
from aircomp_sim.channels.tr38901.profiles import tdl_profile

S, PREFIX, SPACING = 8, 6, 1e5
SAMPLE = 1 / (S * SPACING)


def waveform(X, prefix, times):
    """The OFDM signal of X [symbol, subcarrier, ...] at any times, counted in samples."""
    count, size = X.shape[:2]
    symbol, within = np.divmod(times, size + prefix)
    tones = np.exp(2j * np.pi * np.outer(within - prefix, np.arange(size) - size // 2) / size)
    tones *= ((symbol >= 0) & (symbol < count))[:, None] / np.sqrt(size)
    return np.einsum("ts,ts...->t...", tones, X[symbol.astype(int) % count])


def modulated(X, prefix):
    x = np.fft.ifft(np.fft.ifftshift(X, 1), axis=1, norm="ortho")
    return np.concatenate([x[:, x.shape[1] - prefix :], x], 1).reshape(-1, *X.shape[2:])


def demodulated(y, size, prefix):
    symbols = y.reshape(-1, size + prefix, *y.shape[1:])[:, prefix:]
    return np.fft.fftshift(np.fft.fft(symbols, axis=1, norm="ortho"), 1)


def convolved(taps, x):
    """[sample, ap_antenna] from taps [delay, device, ap_antenna, device_antenna]."""
    y = np.zeros((len(x) + len(taps), taps.shape[2]), complex)
    for delay, tap in enumerate(taps):
        y[delay : delay + len(x)] += np.einsum("kmn,tkn->tm", tap, x)
    return y[: len(x)]


def over_taps(overrides):
    """Runs one block over four taps. Gives the results, the taps and the noise in time."""
    taps = gaussian(0, 4, 3, 6, 2) / 2
    H = np.fft.fftshift(np.fft.fft(taps, S, axis=0), 0)
    ofdm = {"ofdm.spacing_hz": SPACING, "ofdm.cyclic_prefix_s": PREFIX * SAMPLE}
    results = run(RECORD | from_file(H[None]) | ofdm | length(1, 12) | overrides)
    return results, taps, modulated(arrays(results, "noise")[0][0], PREFIX)


def sources(results, name):
    (s,), (W,) = arrays(results, "symbols"), of_receiver(results, name, "precoders")
    return np.einsum("sknl,tskl->tskn", W[0], s[0])


def estimate_from(results, name, Y):
    return np.einsum("slm,tsm->tsl", of_receiver(results, name, "aggregation")[0][0], Y) / 6


def test_each_receivers_estimates_are_those_of_a_convolution():
    results, taps, noise = over_taps({"receivers": QUICK})
    for name in QUICK:
        y = convolved(taps, modulated(sources(results, name), PREFIX)) / 2 + noise
        found = estimate_from(results, name, demodulated(y, S, PREFIX))
        np.testing.assert_allclose(of_receiver(results, name, "estimate")[0][0], found, atol=1e-10)


def test_a_timing_error_delays_the_devices_waveform():
    """The window opens 1.5 samples early, for the devices that are early, and undoes that."""
    results, taps, noise = over_taps(CHEAP | {"devices.timing_error_s": 0.5 * SAMPLE})
    late, X = arrays(results, "timing_error")[0][0] / SAMPLE, sources(results, "digital")
    assert 0.1 < np.abs(late).max() < 1.5
    times = np.arange(len(noise)) - 1.5
    x = np.stack([waveform(X[:, :, k], PREFIX, times - late[k]) for k in range(3)], 1)
    undone = np.exp(2j * np.pi * 1.5 * (np.arange(S) - S // 2) / S)[:, None]
    Y = undone * demodulated(convolved(taps, x) / 2, S, PREFIX) + demodulated(noise, S, PREFIX)
    recorded = of_receiver(results, "digital", "estimate")[0][0]
    np.testing.assert_allclose(recorded, estimate_from(results, "digital", Y), atol=1e-10)


def test_a_frequency_error_turns_the_devices_waveform():
    """Time counts from the middle of the first window. Only the leak within a symbol remains."""
    results, taps, noise = over_taps(CHEAP | {"devices.frequency_error_hz": 2e-3 * SPACING})
    shifts, X = arrays(results, "frequency_error")[0][0], sources(results, "digital")
    times = (np.arange(len(noise)) - PREFIX - (S - 1) / 2) * SAMPLE
    recorded, x = of_receiver(results, "digital", "estimate")[0][0], modulated(X, PREFIX)

    def miss(times):
        turns = np.exp(2j * np.pi * np.outer(times, shifts))
        y = sum(turns[:, [k]] * convolved(taps[:, [k]], x[:, [k]]) for k in range(3)) / 2 + noise
        return np.abs(estimate_from(results, "digital", demodulated(y, S, PREFIX)) - recorded).max()

    assert miss(np.arange(len(noise)) // (S + PREFIX) * (S + PREFIX) * SAMPLE) < 1e-10
    assert miss(times) < miss(0 * times) / 5


def reported(overrides):
    keys = {"ofdm.subcarriers": 1, "ofdm.spacing_hz": SPACING} | overrides
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        results = run(CHEAP | length(1, 1) | keys)
    return results.attributes("points/0")["unmodelled_interference"]


def leak_of_echo(delay, prefix, size=64):
    """The power of an echo that is not on its own subcarrier in its own symbol, all in samples."""
    X = np.zeros((3, size), complex)
    X[1, 5] = 1
    Y = demodulated(waveform(X, prefix, np.arange(3 * (size + prefix)) - delay), size, prefix)
    return (np.abs(Y) ** 2).sum() - np.abs(Y[1, 5]) ** 2


def test_the_interference_of_late_echoes_is_what_they_leak():
    size, prefix, table = 4096, 288, tdl_profile("A")
    keys = {"channel.model": "tdl", "channel.delay_spread_s": 400e-9}
    delays = table.delays * 400e-9 * SPACING * size
    shift = np.exp(2j * np.pi * 5 * np.arange(-prefix, size) / size) / np.sqrt(size)

    def leak(delay):
        y = np.roll(np.r_[shift, 0 * shift], round(delay))
        Y = demodulated(y, size, prefix)
        return (np.abs(Y) ** 2).sum() - np.abs(Y[0, size // 2 + 5]) ** 2

    expected = table.scattered_powers @ [leak(delay) for delay in delays]
    assert expected > 0.01
    assert reported(keys) == pytest.approx(expected, abs=1 / size)  # from rounding the delays
    assert reported(keys | {"channel.delay_spread_s": 70e-9}) == 0


@pytest.mark.parametrize("prefix", [0, 1, 4])
def test_the_interference_of_timing_errors_is_what_they_leak_at_the_best_window(prefix):
    """Devices are early as often as late, so that window lies in the middle of the prefix."""
    size, spread = 64, 1.5
    sample = 1 / (size * SPACING)
    late = np.random.default_rng(0).normal(0, spread, 400)
    leaks = [leak_of_echo(each + prefix / 2, prefix) for each in late]
    keys = {"devices.timing_error_s": spread * sample, "ofdm.cyclic_prefix_s": prefix * sample}
    assert_mean(leaks, reported(keys))


@pytest.mark.parametrize("key", ["devices.frequency_error_hz", "channel.doppler_hz"])
def test_the_interference_of_shifts_is_what_they_leak(key):
    size, rng = 64, np.random.default_rng(0)
    shifts = rng.normal(size=2000) if "error" in key else np.cos(rng.uniform(0, np.pi, 2000))
    y = np.exp(2j * np.pi * np.outer(np.arange(size), 0.02 * shifts) / size) / np.sqrt(size)
    leaks = 1 - np.abs(demodulated(y, size, 0)[0, size // 2]) ** 2
    assert_mean(leaks, reported({key: 0.02 * SPACING}))


def test_the_note_after_a_run_tells_how_much_the_leak_raises_the_mse():
    size, K, shift = 32, 8, 0.02
    keys = {"ofdm.subcarriers": size, "ofdm.spacing_hz": SPACING, "system.snr_db": 40}
    keys |= RECORD | CHEAP | sizes(K, 1, 8, 1) | length(12, 1)
    assert not any("interference" in note for note in run(keys | length(1, 1)).validate().notes)
    with pytest.warns(InputWarning, match="interference between subcarriers at -29 dB"):
        results = run(keys | {"devices.frequency_error_hz": shift * SPACING})
    H, s, shifts = arrays(results, "channel", "symbols", "frequency_error")
    F, W = of_receiver(results, "digital", "aggregation", "precoders")
    X = np.einsum("bskmn,bsknl,bskl->bskm", H, W, s[:, 0]) / 2
    times = (np.arange(size) - (size - 1) / 2) / (size * SPACING)
    turns = np.exp(2j * np.pi * times[:, None] * shifts[:, None]).reshape(-1, K, 1)
    leak = demodulated((modulated(X, 0) * turns).sum(1), size, 0) - X.sum(2)
    added = (np.abs(np.einsum("bslm,bsm->bsl", F, leak) / (2 * K)) ** 2).mean((1, 2))

    (note,) = (note for note in results.validate().notes if "would raise the MSE" in note)
    told = float(note.split("up to about ")[1].split()[0])
    assert told > db(2)
    assert_mean(added, results.mse_analytic.mean() * (10 ** (told / 10) - 1))


def error_power(results, name, Y):
    """The MSE in each block from these antenna voltages [block, symbol, subcarrier, ap_antenna]."""
    (F,) = of_receiver(results, name, "aggregation")
    outputs = np.einsum("bslm,btsm->btsl", F, Y) / (2 * results.attributes("points/0")["devices"])
    return (np.abs(outputs) ** 2).sum(3).mean((1, 2))


def received_in_window(X, H_of_path, delay, prefix):
    """One path's share of each subcarrier. The delay and the prefix are in symbols.

    The waveform is sampled eight times as often as the band needs, so that nothing aliases.
    """
    count, size = X.shape[:2]
    padded = np.pad(X, [(0, 0), (7 * size // 2, 7 * size // 2), (0, 0), (0, 0)])
    samples, guard = 8 * size, round(8 * size * prefix)
    x = waveform(padded, guard, np.arange(count * (samples + guard)) - delay * samples)
    Y = demodulated(np.einsum("kmn,tkn->tm", H_of_path, x), samples, guard) / 2
    return Y[:, 7 * size // 2 :][:, :size]


@pytest.mark.parametrize("name", ["digital", pytest.param("milac", marks=pytest.mark.slow)])
def test_the_note_on_late_paths_is_what_a_time_domain_link_loses(name):
    """A path that is late by 6/128 of the symbol has a twentieth of the power."""
    size, prefix, delays, powers = 16, 8 / 128, np.array([0, 4, 14]) / 128, [0.6, 0.35, 0.05]
    blocks, K, M, N = 8, 4, 16, 2
    paths = gaussian(0, blocks, 3, K, M, N) * np.sqrt(powers)[:, None, None, None]
    np.savez("paths.npz", a=paths, tau=delays / SPACING)
    axes = ["block", "sum", "device", "ap_antenna", "device_antenna"]
    channel = {"model": "file", "path": "paths.npz", "variable": "a", "axes": axes}
    keys = {"channel": channel | {"delays": "tau", "delay_axes": ["sum"]}, "system.snr_db": 30}
    keys |= {
        "ofdm": {"subcarriers": size, "spacing_hz": SPACING, "cyclic_prefix_s": prefix / SPACING}
    }
    keys |= RECORD | sizes(K, N, M, 1) | length(blocks, 9) | {"receivers": {name: QUICK[name]}}
    with pytest.warns(InputWarning, match="exceed the cyclic prefix"):
        results = run(keys)
    (s,), (W,) = arrays(results, "symbols"), of_receiver(results, name, "precoders")
    scale = results["points/0/channel_scale"][:][:, None, None]
    leaks = []
    for X, late in zip(np.einsum("bsknl,btskl->btskn", W, s), scale * paths[:, 2], strict=True):
        Y = received_in_window(X, late, delays[2], prefix)
        whole = received_in_window(X, late, delays[2], 1.0)
        leaks.append((Y - (1 + prefix - delays[2]) * whole)[1:])
    added = error_power(results, name, np.array(leaks))

    assert_mean(added / of_receiver(results, name, "leakage_mse")[0], 1)
    (note,) = (note for note in results.validate().notes if "would raise the MSE" in note)
    told = float(note.split("up to about ")[1].split()[0])
    assert_mean(added, results.mse_analytic.mean() * (10 ** (told / 10) - 1))


def test_a_doppler_shift_leaks_without_the_arrays_gain():
    """The slope of Rayleigh fading is independent of H, and has the variance (2π f)² / 2."""
    size, shift = 16, 0.005
    keys = {"ofdm.subcarriers": size, "ofdm.spacing_hz": SPACING, "sweep.seed": range(12)}
    keys |= (
        RECORD | CHEAP | sizes(8, 1, 16, 1) | length(1, 1) | {"channel.doppler_hz": shift * SPACING}
    )
    with pytest.warns(InputWarning, match="the channel is frequency-flat"):
        results = run(keys)
    distances = np.subtract.outer(range(size), range(size))
    share = shift**2 / 2 * (1 / distances[distances != 0] ** 2).sum() / size
    ratios = []
    for point in range(12):
        names = (
            f"receivers/digital/{each}" for each in ("aggregation", "precoders", "leakage_mse")
        )
        F, W, leaked = (each[0] for each in arrays(results, *names, point=point))
        ratios.append(
            leaked / (share * np.vdot(F[0], F[0]).real * np.vdot(W[0], W[0]).real / 32**2)
        )
    assert_mean(ratios, 1)

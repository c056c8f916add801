"""Diagnoses an MSE that is poor, or that is not what the controller expected.

Each public function yields notes on one receiver, which is given by its `name`. A note lists only
causes that the scenario has, and the largest first.

The normalised MSE (NMSE) is the MSE divided by the power of the true mean. That power is also the
MSE of an estimate of zero, and a results file has it as `mse_silence`. It is L / K for independent
symbols. So at an NMSE above 0 dB, the receiver would do better to ignore the received signal.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from aircomp_sim.hardware.oscillators import Oscillators
from aircomp_sim.model import NMSE_WARNING_THRESHOLD, UNBIASED_TRADE_OFF
from aircomp_sim.results import layout
from aircomp_sim.results.intervals import weighted_mean
from aircomp_sim.results.misalignment import Misalignments
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import Row
from aircomp_sim.settings.downlink import Downlink
from aircomp_sim.settings.interference import Interference

_COARSE_ADC_BITS = (1, 2)  # the resolutions that a note suspects of causing an NMSE near 0 dB
_COARSE_FEEDBACK_BITS = (1, 2)  # likewise
_INVERTIBLE_POWER = 4.0  # from this received power on, F H W = 4 I needs no ‖F‖₂ above 1
_MISPREDICTION_THRESHOLD_DB = 1.0  # an expected MSE that is further off gets a note
_MIN_CAUSE_SHARE = 0.2  # a cause is named if it can explain this share of the unexpected MSE
_MIN_ROUGH_CAUSE_SHARE = 0.02  # or this share, if only the order of its size is known
_MIN_PHASE_FLOOR = 0.5  # phase errors that leave a robust design this NMSE explain one near 0 dB


def _run_mean(reader: ResultsReader, point: int, name: str, array: str) -> float:
    """Returns the mean of a per-block array, such as "mse_analytic", over all data slots."""
    arrays = reader.block_arrays(point, name)
    return weighted_mean(arrays[array], arrays["filled_slots"])


def _is_passive_milac(reader: ResultsReader, point: int, name: str) -> bool:
    return reader.has(layout.receiver_path(point, name, "norm_limited"))


def _received_power(reader: ResultsReader, point: int) -> float:
    """Returns the median device's power at all M antennas together, path loss included."""
    path_gains = 10 ** (np.array(reader.value(point, "channel.gain_db") or 0, float) / 10)
    recorded_path = layout.point_path(point, "large_scale_gain")
    if reader.has(recorded_path):
        path_gains = reader.read(recorded_path, 0)
    radiated_power = reader.read(layout.point_path(point, "power")) / 4
    return float(np.median(radiated_power * path_gains) * reader.points[point]["ap_antennas"])


def _snr_key(reader: ResultsReader, point: int) -> str | None:
    """Returns the key of [system] that gives the noise as an SNR, or None if there is none."""
    names = ("snr_db", "rx_snr_db")
    return next((name for name in names if reader.value(point, f"system.{name}") is not None), None)


def _lacks_only_baseband_gain(reader: ResultsReader, point: int, name: str) -> bool:
    """Tells whether the signal is above the noise, and just too small for a passive network."""
    attributes = reader.points[point]
    if not _is_passive_milac(reader, point, name):
        return False
    if attributes.get("channel_normalize") == "none":  # the file's path loss is not known here
        return _snr_key(reader, point) is None
    return bool(attributes["noise_variance"] < _received_power(reader, point) < _INVERTIBLE_POWER)


def _weak_signal_remedy(reader: ResultsReader, point: int, name: str) -> str:
    """Returns advice on how to raise the received SNR, in the keys that this scenario uses."""
    snr_key = _snr_key(reader, point)
    if snr_key is None:
        power_key = "power" if reader.value(point, "system.power_dbm") is None else "power_dbm"
        return f"raise system.{power_key}, or lower the path loss or the noise"
    has_raw_file = reader.points[point].get("channel_normalize") == "none"
    has_cell = reader.value(point, "channel.cell_radius_m") is not None
    gain_db = reader.value(point, "channel.gain_db") or 0
    has_path_loss = has_raw_file or has_cell or np.min(gain_db) < 0
    if not has_path_loss:
        return f"raise system.{snr_key}"
    remedy = (
        f"set the real system.noise_variance, because {snr_key} is the SNR before any path loss"
    )
    if _is_passive_milac(reader, point, name):
        remedy += f', and set receivers.{name}.gain = "auto"'
    if has_raw_file:
        remedy = f'remove the path loss with channel.normalize = "mean"; or {remedy}'
    return remedy


def _allows_for_phase_errors(reader: ResultsReader, point: int, name: str) -> bool:
    """Tells whether a receiver's expected MSE includes the errors of synchronisation.

    A robust design's does, except in a file from before the array `downlink_slots` existed.
    """
    return _is_robust_to_csi_errors(reader, point, name) and reader.has("downlink_slots")


def _expected_phase_cause(reader: ResultsReader, point: int, name: str) -> str:
    """Returns the phase errors for which a robust design expects a poor MSE; "" if there are none.

    With the coherence ρ = 1 - E|a - 1|² / 2, such a design cannot get below the NMSE 1 - ρ².
    """
    if not _allows_for_phase_errors(reader, point, name):
        return ""
    added_nmse = Misalignments(reader, point, name).from_phase_errors()
    coherence = np.prod([1 - nmse / 2 for nmse in added_nmse.values()])
    if 1 - coherence**2 < _MIN_PHASE_FLOOR:
        return ""
    total = sum(added_nmse.values())
    causes = _list_major_causes({key: nmse / total for key, nmse in added_nmse.items()})
    return f"the robust design expects the signals to add up incoherently, from {causes}"


def _expected_downlink_cause(reader: ResultsReader, point: int, name: str) -> str:
    """Returns what about the downlink may make a design expect a poor MSE, or "" if nothing does.

    The noise on the T downlink pilots adds about K L P / (P_ap T) times as much to the MSE as the
    noise on the uplink does.
    """
    downlink = reader.table(point, "downlink", Downlink)
    if downlink.uses_feedback and downlink.feedback_bits in _COARSE_FEEDBACK_BITS:
        return "the feedback may have too few bits. To check, raise downlink.feedback_bits"
    K, L = (reader.points[point][size] for size in ("devices", "streams"))
    relative_pilot_energy = 10 ** (downlink.power_db / 10) * downlink.count_pilot_slots(L)
    if downlink.uses_reciprocity and relative_pilot_energy < K * L:
        return (
            "the downlink pilots are too weak. To fix it, raise downlink.power_db or "
            f"downlink.pilot_slots, or {_weak_signal_remedy(reader, point, name)}"
        )
    return ""


def _interference_cause(reader: ResultsReader, point: int, name: str) -> str:
    """Returns why interference may ruin a receiver's MSE, or "" if there is none above noise."""
    interference = reader.table(point, "interference", Interference)
    if not (interference and interference.inr_db > 0):
        return ""
    key = f"receivers.{name}.rejects_interference"
    if not reader.is_true(point, key):
        return f"the receiver ignores the interference. To fix it, set {key} = true"
    return "the interference may not be nulled. To check, set interference.inr_db = -100"


def _cause_of_nmse_near_0_db(reader: ResultsReader, row: Row) -> str:
    """Returns the most likely reason why a row's NMSE is near 0 dB, with its remedy."""
    point = row["point"]
    name = row["receiver"]
    prefix = f"receivers.{name}"
    if cause := _expected_phase_cause(reader, point, name):
        return cause
    if reader.value(point, f"{prefix}.truncation"):
        return (
            f"{prefix}.truncation keeps the devices from transmitting. Lower that threshold: it is "
            "compared with their channel gains, path loss included"
        )
    if _lacks_only_baseband_gain(reader, point, name):
        return f'a passive MiLAC cannot amplify the weak signal. Set {prefix}.gain = "auto"'
    if reader.value(point, f"{prefix}.adc_bits") in _COARSE_ADC_BITS:
        return f'the ADCs may have too few bits. To check, set {prefix}.adc_bits = "ideal"'
    for find_cause in (_interference_cause, _expected_downlink_cause):
        if cause := find_cause(reader, point, name):
            return cause
    return f"the received signal is too weak. To fix it, {_weak_signal_remedy(reader, point, name)}"


def explain_nmse_near_0_db(reader: ResultsReader, name: str, rows: Sequence[Row]) -> Iterator[str]:
    """Yields a note for each cause that makes a receiver's design expect an NMSE near 0 dB."""

    def expected_nmse(row: Row) -> float:
        return row["mse_expected"] * reader.points[row["point"]]["devices"] / row["streams"]

    poor_rows = [row for row in rows if 0.8 < expected_nmse(row) < NMSE_WARNING_THRESHOLD]
    causes = Counter(_cause_of_nmse_near_0_db(reader, row) for row in poor_rows)
    for cause, count in causes.most_common():
        yield (
            f"{name}: at {count} of {len(rows)} points the MSE is near L/K (an NMSE of 0 dB), "
            f"which is no better than an estimate of zero: {cause}."
        )


def _may_differ_from_prior(reader: ResultsReader, point: int) -> bool:
    """Tells whether the channel's statistics may differ from those that the estimator assumes.

    The prior is exact only for Rayleigh fading with its true Doppler shift and delay spread.
    """
    keys = ("csi.assumed_doppler_hz", "csi.assumed_delay_spread_s")
    has_assumed_statistics = any(reader.value(point, key) is not None for key in keys)
    return has_assumed_statistics or reader.value(point, "channel.model") != "rayleigh"


def _unquantified_causes(reader: ResultsReader, point: int, name: str) -> Iterator[str]:
    """Yields the impairments that the design ignores, and whose size the file does not tell."""
    prefix = f"receivers.{name}"
    estimator = reader.value(point, "csi.estimator") or "perfect"
    if reader.value(point, "interference.sources"):
        rejects = f"{prefix}.rejects_interference"
        yield (
            "interference outside its null"
            if reader.is_true(point, rejects)
            else f"{rejects} = false"
        )
    if estimator != "perfect" and not _is_robust_to_csi_errors(reader, point, name):
        yield f"the CSI error (see {prefix}.robust)"
    elif estimator != "perfect" and _may_differ_from_prior(reader, point):
        yield f'a channel that differs from the model of csi.estimator = "{estimator}"'
    defect_keys = [f"{prefix}.component_tolerance", f"{prefix}.stuck_open"]
    if not reader.is_true(point, f"{prefix}.calibrated"):
        yield from (key for key in defect_keys if reader.value(point, key))
    if reader.value(point, "devices.amplifier") not in (None, "linear"):
        yield "the distortion of devices.amplifier"
    if reader.value(point, "devices.dropout_probability"):
        yield "devices.dropout_probability"
    if reader.value(point, "data.scale"):
        yield "readings that lie further than data.scale from data.center"
    has_channel_file = "channel_sha256" in reader.points[point]
    if has_channel_file and reader.value(point, "timing.design_latency_slots"):
        yield "timing.design_latency_slots"


def _is_robust_to_csi_errors(reader: ResultsReader, point: int, name: str) -> bool:
    """Tells whether a receiver's design allows for the CSI error.

    A registered receiver has no key `robust`. It gets the Wiener filter's error if it asks for it.
    """
    if reader.value(point, f"receivers.{name}.robust") is None:
        return bool(reader.value(point, "csi.estimator") == "wiener")
    return reader.is_true(point, f"receivers.{name}.robust")


def _list_major_causes(shares: dict[str, float]) -> str:
    """Returns the causes that have a large share, the largest first, to follow the word "from"."""
    largest_first = sorted(shares, key=shares.__getitem__, reverse=True)
    return ", and then from ".join(key for key in largest_first if shares[key] > _MIN_CAUSE_SHARE)


def _cause_of_excess_mse(reader: ResultsReader, point: int, name: str) -> str:
    """Returns the reasons why the analytic MSE exceeds the expected one; "" if none is known."""
    analytic_mse = _run_mean(reader, point, name, "mse_analytic")
    excess_mse = analytic_mse - _run_mean(reader, point, name, "mse_expected")
    if not excess_mse > 0:
        return ""
    target_power = _run_mean(reader, point, name, "mse_silence")
    if np.isnan(target_power):  # in a file from before version 0.6
        target_power = reader.points[point]["streams"] / reader.points[point]["devices"]
    misalignments = Misalignments(reader, point, name)
    added_nmse = misalignments.from_outdated_csi()
    if not _allows_for_phase_errors(reader, point, name):
        added_nmse = misalignments.from_phase_errors() | added_nmse
    shares = {key: nmse * target_power / excess_mse for key, nmse in added_nmse.items()}
    quantified = _list_major_causes(shares)
    explained_share = sum(shares.values())
    unquantified = ""
    if explained_share < 1 - _MIN_CAUSE_SHARE:
        errors = misalignments.from_spoilt_pilots()
        suspects = [
            cause
            for cause in sorted(errors, key=errors.__getitem__, reverse=True)
            if errors[cause] * target_power > _MIN_ROUGH_CAUSE_SHARE * excess_mse
        ]
        unquantified = ", or from ".join([*suspects, *_unquantified_causes(reader, point, name)])
    if not unquantified:
        return f"The loss comes from {quantified}" if quantified else ""
    if not quantified:
        return f"The loss may come from {unquantified}"
    if explained_share > 0.5:
        return f"Most of the loss comes from {quantified}. The rest may come from {unquantified}"
    return f"Most of the loss may come from {unquantified}. The rest comes from {quantified}"


def _cause_of_nmse_above_0_db(reader: ResultsReader, point: int, name: str) -> str:
    """Returns the most likely reason why the NMSE at a sweep point is above 0 dB."""
    analytic_mse = _run_mean(reader, point, name, "mse_analytic")
    expected_mse = _run_mean(reader, point, name, "mse_expected")
    target_power = _run_mean(reader, point, name, "mse_silence")
    expects_poor_mse = expected_mse > NMSE_WARNING_THRESHOLD * target_power
    is_as_expected = expects_poor_mse and analytic_mse < 2 * expected_mse
    if not is_as_expected:
        cause = _cause_of_excess_mse(reader, point, name)
        if cause:
            return cause
    for find_cause in (_expected_phase_cause, _interference_cause, _expected_downlink_cause):
        if cause := find_cause(reader, point, name):
            return cause[0].upper() + cause[1:]
    remedy = _weak_signal_remedy(reader, point, name)
    if reader.is_true(point, "data.unbiased"):
        if reader.points[point]["streams"] > 1:
            remedy = f"use fewer system.streams, or {remedy}"
        return (
            f"Making the estimate unbiased amplifies the noise. To fix it, {remedy}. "
            f"data.unbiased = false {UNBIASED_TRADE_OFF}"
        )
    return f"The channel is too weak for this design. To fix it, {remedy}"


def explain_nmse_above_0_db(reader: ResultsReader, name: str) -> Iterator[str]:
    """Yields a note if a receiver's analytic NMSE is above 0 dB at any sweep point."""
    nmse_by_point = {}
    for point in range(len(reader.points)):
        mse = _run_mean(reader, point, name, "mse_analytic")
        target_power = _run_mean(reader, point, name, "mse_silence")
        if mse > NMSE_WARNING_THRESHOLD * target_power:
            nmse_by_point[point] = mse / target_power if target_power else np.inf
    if not nmse_by_point:
        return
    worst = max(nmse_by_point, key=nmse_by_point.__getitem__)
    yield (
        f"{name}: at {len(nmse_by_point)} of {len(reader.points)} points the result has an NMSE "
        f"above 0 dB; at point {worst} the MSE is {nmse_by_point[worst]:.3g} times that of an "
        f"estimate of zero. {_cause_of_nmse_above_0_db(reader, worst, name)}."
    )


def _gap_db(row: Row) -> float:
    """Returns the analytic MSE over the expected one, in dB.

    It is NaN with users' data. There the two differ anyway, because the expected MSE assumes
    independent symbols.
    """
    if "data_rmse" in row:
        return np.nan
    return float(row["analytic_per_stream_db"] - row["expected_per_stream_db"])


def explain_unexpected_loss(reader: ResultsReader, name: str, rows: Sequence[Row]) -> Iterator[str]:
    """Yields a note if a design that is not robust loses much, with oscillators or reciprocity.

    Rows with an NMSE above 0 dB have their own note.
    """

    def needs_note(row: Row) -> bool:
        point = row["point"]
        if not (_gap_db(row) > _MISPREDICTION_THRESHOLD_DB and row["nmse_db"] < 0):
            return False
        has_cause = (
            reader.table(point, "oscillators", Oscillators)
            or reader.table(point, "downlink", Downlink).uses_reciprocity
        )
        return bool(has_cause) and not _is_robust_to_csi_errors(reader, point, name)

    affected = list(filter(needs_note, rows))
    if not affected:
        return
    worst = max(affected, key=_gap_db)
    if causes := _cause_of_excess_mse(reader, worst["point"], name):
        yield (
            f"{name}: at {len(affected)} of {len(rows)} points the MSE is more than "
            f"{_MISPREDICTION_THRESHOLD_DB:g} dB above the expected one; at point {worst['point']} "
            f"it is {_gap_db(worst):.1f} dB above. {causes}."
        )


def explain_mispredicted_mse(
    reader: ResultsReader, name: str, rows: Sequence[Row]
) -> Iterator[str]:
    """Yields a note if a design allows for the CSI error, and still mispredicts its own MSE."""
    gaps_db = {}
    for row in rows:
        gap_db = _gap_db(row)
        is_far_off = abs(gap_db) > _MISPREDICTION_THRESHOLD_DB
        if is_far_off and _is_robust_to_csi_errors(reader, row["point"], name):
            gaps_db[row["point"]] = gap_db
    if not gaps_db:
        return
    worst = max(gaps_db, key=lambda point: abs(gaps_db[point]))
    is_optimistic = gaps_db[worst] > 0
    causes = _cause_of_excess_mse(reader, worst, name) or "The run may be too short"
    if not is_optimistic and _may_differ_from_prior(reader, worst):
        causes += ", or the channel may differ from the estimator's model"
    yield (
        f"{name}: at {len(gaps_db)} of {len(rows)} points the expected MSE, on which the robust "
        f"design is based, is off by more than {_MISPREDICTION_THRESHOLD_DB:g} dB; at point "
        f"{worst} it is {abs(gaps_db[worst]):.1f} dB too {'low' if is_optimistic else 'high'}. "
        f"Quote the empirical or the analytic MSE. {causes}."
    )

"""The notes below a table: what a reader should know before trusting its numbers.

A note names the cause of an unexpected number and, where there is one, the remedy. `collect_notes`
gathers all notes on a file. The notes that diagnose a poor MSE are made in `causes`.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from aircomp_sim.files import hdf5
from aircomp_sim.results import causes, layout
from aircomp_sim.results.intervals import weighted_mean
from aircomp_sim.results.reader import ResultsReader, require_dataset
from aircomp_sim.results.summary import Row, block_series, decibels, has_skewed_mse, is_reference
from aircomp_sim.settings.ici_isi import NEGLIGIBLE_INTERFERENCE

# An effect is mentioned only above its threshold.
_RESCALING_THRESHOLD = 2.0  # the factor by which a rescaled F would lower the MSE
_INTERFERENCE_THRESHOLD = 1.05  # the factor by which ICI and ISI would raise the MSE
_PADDING_THRESHOLD = 0.005  # the share of the symbols that are padding
_PHASE_THRESHOLD_DEG = 10.0  # the phase of the best factor on F


def _design_limit_notes(name: str, rows: Sequence[Row]) -> Iterator[str]:
    """Yields notes on a receiver's designs that did not converge, or that are at ‖F‖₂ = 1."""
    blocks = sum(row["blocks"] for row in rows)
    if unconverged := sum(row["unconverged_blocks"] for row in rows):
        yield (
            f"{name}: {unconverged} of {blocks} designs hit an iteration limit before they "
            f"converged; see receivers.{name}.max_iterations."
        )
    if norm_limited := sum(row["norm_limited_blocks"] for row in rows):
        yield (
            f"{name}: a passive MiLAC cannot amplify, and {norm_limited} of {blocks} designs are "
            "at that limit, which can put a floor under the MSE. "
            f'receivers.{name}.gain = "auto" removes it.'
        )


def _no_data_notes(rows: Sequence[Row]) -> Iterator[str]:
    """Yields a note if some rows have no data slot."""
    if empty_rows := [row for row in rows if not row["data_slots"]]:
        yield (
            f"{len(empty_rows)} of {len(rows)} rows have no data: every slot that could carry data "
            "was an outage, in which all devices were absent. Lower devices.dropout_probability "
            "or devices.mean_absence_slots, or raise run.blocks."
        )


def _padding_notes(reader: ResultsReader) -> Iterator[str]:
    """Yields a note if an old file counted the zeros that pad the last slot as data samples.

    A file without `filled_slots` cannot tell the padding's error from that of the samples.
    """
    padding_shares = [0.0]
    for point, attributes in enumerate(reader.points):
        if "data_samples" in attributes and not reader.has("filled_slots"):
            symbols_per_slot = attributes["streams"] * attributes.get("subcarriers", 1)
            sent_symbols = reader.per_block[point]["data_slots"].sum(1).max() * symbols_per_slot
            samples_per_symbol = 1 if np.iscomplexobj(attributes["data_mean"]) else 2
            data_symbols = attributes["data_samples"] / samples_per_symbol
            if sent_symbols > data_symbols and not reader.is_true(point, "data.cycle"):
                padding_shares.append(1 - data_symbols / sent_symbols)
    if max(padding_shares) > _PADDING_THRESHOLD:
        yield (
            f"up to {max(padding_shares):.0%} of the symbols are zeros that pad the last slot. The "
            "version that wrote this file counted them as samples, so its errors are too low; run "
            "it again."
        )


def _skewed_mse_notes(reader: ResultsReader, name: str, rows: Sequence[Row]) -> Iterator[str]:
    """Yields a note if a few coherence blocks dominate a receiver's mean MSE."""
    skewed = [row for row in rows if has_skewed_mse(row)]
    if not skewed:
        return
    worst = max(skewed, key=lambda r: r["empirical_per_stream_db"] - r["median_per_stream_db"])
    dominant_blocks = block_series(reader, worst["point"], name).blocks_with_half_the_error
    yield (
        f"{name}: at {len(skewed)} of {len(rows)} points a few blocks dominate the mean MSE, which "
        f"a longer run may raise; quote the median too. At point {worst['point']}, "
        f"{dominant_blocks} of {worst['blocks']} blocks hold half of the error, and the median is "
        f"{worst['median_per_stream_db']:.2f} dB."
    )


def _rescaling_notes(reader: ResultsReader, file: Any, name: str) -> Iterator[str]:
    """Yields a note if a scalar factor on a user's own F would lower the MSE by much.

    The usual cause is a design for F H_k W_k = I, whereas equation (4) of the paper needs 4 I.
    """
    candidates = []
    for point in range(len(reader.points)):
        group = file[layout.receiver_path(point, name)]
        if "rescaling_gain" not in group:
            continue
        blocks = slice(reader.blocks_run(point))
        mse_reductions = hdf5.read(require_dataset(group, "rescaling_gain"), blocks)
        best_scales = hdf5.read(require_dataset(group, "best_scale"), blocks)
        arrays = reader.block_arrays(point, name)
        mse = arrays["mse_expected"]
        slots = arrays["filled_slots"]
        mse_reduction = weighted_mean(mse, slots) / weighted_mean(mse / mse_reductions, slots)
        if mse_reduction > _RESCALING_THRESHOLD:
            phases_deg = np.abs(np.angle(best_scales, deg=True))
            magnitude, phase_deg = np.median([np.abs(best_scales), phases_deg], 1)
            factor = f"{magnitude:.3g}"
            if phase_deg > _PHASE_THRESHOLD_DEG:
                factor += f" with a phase of {phase_deg:.0f} degrees"
            candidates.append((mse_reduction, point, factor))
    if candidates:
        mse_reduction, point, factor = max(candidates)
        yield (
            f"{name}: a rescaled F would gain {decibels(mse_reduction):.1f} dB at point {point}, "
            f"where the median block's best factor is about {factor}. The estimate is "
            "F y / (2K) with y = sum(H_k W_k s_k) / 2 + n, so an exact design has F H_k W_k = 4 I, "
            "and not I. A factor near 1 means that the scaling is right, and that the gain comes "
            "from a few deep fades, in which a smaller F would amplify the noise less."
        )


def _mse_rise_from_interference(reader: ResultsReader, row: Row) -> float:
    """Returns the factor by which ICI and ISI would raise a row's MSE."""
    path = layout.receiver_path(row["point"], row["receiver"], "leakage_mse")
    added_mse = reader.read(path, slice(row["blocks"]))
    arrays = reader.block_arrays(row["point"], row["receiver"])
    slots = arrays["filled_slots"] * np.isfinite(added_mse)  # only the first blocks are measured
    mse = weighted_mean(arrays["mse_analytic"], slots)
    return 1 + weighted_mean(added_mse, slots) / mse if mse > 0 else 1.0


def _interference_notes(reader: ResultsReader, rows: Sequence[Row]) -> Iterator[str]:
    """Yields a note if inter-carrier and inter-symbol interference (ICI, ISI) would matter."""
    power_shares = [each.get("unmodelled_interference", 0.0) for each in reader.points]
    affected = [row for row in rows if power_shares[row["point"]] > NEGLIGIBLE_INTERFERENCE]
    if not affected:
        return

    def may_be_large(row: Row) -> bool:
        # At worst the interference gets the full array gain, and 1 / K of it is in the mean.
        point = row["point"]
        added_mse = power_shares[point] * row["streams"] / reader.points[point]["devices"]
        return bool(added_mse > (_INTERFERENCE_THRESHOLD - 1) * row["mse_analytic"])

    opening = "inter-carrier and inter-symbol interference (ICI, ISI) is not modelled"
    first = affected[0]
    if not reader.has(layout.receiver_path(first["point"], first["receiver"], "leakage_mse")):
        if any(map(may_be_large, affected)):
            yield f"{opening}. The version that wrote this file did not measure it; run it again."
        return
    rises = [_mse_rise_from_interference(reader, row) for row in affected]
    if max(rises) > _INTERFERENCE_THRESHOLD:
        worst = affected[int(np.argmax(rises))]
        yield (
            f"{opening}. That interference would raise the MSE by up to about "
            f"{decibels(max(rises)):.1f} dB, for {worst['receiver']} at point {worst['point']}; "
            "see ofdm.spacing_hz and ofdm.cyclic_prefix_s."
        )


def _band_power_notes(reader: ResultsReader, rows: Sequence[Row]) -> Iterator[str]:
    """Yields a note if the devices' watts rest on a power that seems to be one subcarrier's."""
    for point in sorted({row["point"] for row in rows if "device_watts" in row}):
        attributes = reader.points[point]
        subcarriers = attributes.get("subcarriers", 1)
        bandwidth_hz = reader.value(point, "system.bandwidth_hz")
        if subcarriers > 1 and bandwidth_hz and bandwidth_hz < 1.5 * attributes["spacing_hz"]:
            yield (
                "device_watts and total_watts take system.power_dbm as the power in the whole "
                "band, but system.bandwidth_hz is that of one subcarrier. Give both for all "
                f"{subcarriers} subcarriers, which leaves the SNR as it is."
            )
            return


def _describe_references(reader: ResultsReader, rows: Sequence[Row]) -> str:
    """Returns the note on what the references among the `rows` assume."""
    note = (
        f"{', '.join(reader.references)}: a reference is a formula and is not simulated. It "
        "assumes perfect CSI, a static channel, no dropouts, an ideal RF chain for each antenna, "
        "and no pilots, and it ignores [oscillators] and [downlink]. "
    )
    noncoherent = (row for row in rows if is_reference(row) and row["type"] == "noncoherent")
    if names := dict.fromkeys(row["receiver"] for row in noncoherent):
        note += (
            f"But with {', '.join(names)}, the devices know only their path gains, and the access "
            "point only the best scalar for each block. "
        )
    if any(row["sleep_share"] for row in rows):
        note += "A reference never sleeps, so its rate is that of a link that is always on. "
    return note + (
        "Air time is the number of slots needed to compute one mean, including a receiver's pilots "
        "and downlink."
    )


def collect_notes(reader: ResultsReader, rows: Sequence[Row]) -> list[str]:
    """Returns all notes on a results file, beginning with the warnings that its run stored.

    Args:
        reader: The results file.
        rows: The file's summary, or the part of it that a table shows.
    """
    reference_notes = [_describe_references(reader, rows)] if any(map(is_reference, rows)) else []
    rows = [row for row in rows if not is_reference(row)]
    notes = str(reader.attrs.get("warnings", "")).splitlines()
    first = reader.points[0]
    if "channel_sha256" in first:
        sizes = [f"{key} = {first[key]}" for key in ("devices", "ap_antennas", "device_antennas")]
        if "subcarriers" in first:
            sizes.append(f"on {first['subcarriers']} subcarriers {first['spacing_hz']:g} Hz apart")
        notes.append(f"the channel file was read as {', '.join(sizes)}.")
    notes += _interference_notes(reader, rows)
    if "data_sha256" in first:
        notes.append(
            f"the data file was read as {first['data_samples']} samples from each of "
            f"{first['devices']} devices. The RMS error is that of one sample of their mean, in "
            "the data's own unit. The expected MSE assumes independent symbols."
        )
    with reader.open() as file:
        for name in reader.receivers:
            receiver_rows = [row for row in rows if row["receiver"] == name]
            notes += _design_limit_notes(name, receiver_rows)
            notes += causes.explain_nmse_near_0_db(reader, name, receiver_rows)
            notes += causes.explain_nmse_above_0_db(reader, name)
            notes += causes.explain_mispredicted_mse(reader, name, receiver_rows)
            notes += causes.explain_unexpected_loss(reader, name, receiver_rows)
            notes += _skewed_mse_notes(reader, name, receiver_rows)
            notes += _rescaling_notes(reader, file, name)
    notes += _padding_notes(reader)
    notes += _band_power_notes(reader, rows)
    if approximate := dict.fromkeys(row["receiver"] for row in rows if row["formula"] != "exact"):
        notes.append(
            f"{', '.join(approximate)}: the model of an ADC's or a PA's distortion assumes "
            "Gaussian inputs, and neither your own data nor a PA's output is Gaussian. So the "
            "analytic MSE is only approximate and is not tested; quote the empirical one."
        )
    if any(row["data_slots"] and np.isnan(row["interval_db"]) for row in rows):
        notes.append(
            "A dash under +-95% means that the run has too few independent blocks for a confidence "
            "interval."
        )
    notes += _no_data_notes(rows)
    return notes + reference_notes

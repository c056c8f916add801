"""What a reader should know before trusting a table: causes of surprising numbers, and mends."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from aircomp_sim.files import hdf5
from aircomp_sim.model import WORSE_THAN_SILENCE
from aircomp_sim.results import layout
from aircomp_sim.results.intervals import weighted_mean
from aircomp_sim.results.reader import ResultsReader, dataset_in
from aircomp_sim.results.summary import Row, decibels, is_carried_by_few, is_reference, series_of

_WORTH_RESCALING = 2.0
_WORTH_A_WORD = 1.05  # the factor on the MSE
_WORTH_A_RERUN = 0.005  # the share of padding
_WORTH_TURNING = 10.0  # degrees
_FEW_BITS = (1, 2)


def _receiver_advice(reader: ResultsReader, name: str, rows: Sequence[Row]) -> Iterator[str]:
    blocks = sum(row["blocks"] for row in rows)
    if unconverged := sum(row["unconverged_blocks"] for row in rows):
        yield (
            f"{name}: {unconverged} of {blocks} designs hit an iteration limit before they "
            f"converged; see receivers.{name}.max_iterations."
        )
    if limited := sum(row["norm_limited_blocks"] for row in rows):
        yield (
            f"{name}: a passive MiLAC cannot amplify, and {limited} of {blocks} designs are at "
            "that limit, which can put a floor under the MSE. "
            f'receivers.{name}.gain = "auto" removes it.'
        )


def _stated(reader: ResultsReader, point: int, dotted: str) -> Any:
    """A key's value at a point; None if the scenario does not have it."""
    (table, *_, name), stated = dotted.split("."), reader.stated(point)
    return stated.get(dotted, stated.get(f"{table}.*.{name}"))


def _near_silence(reader: ResultsReader, name: str, rows: Sequence[Row]) -> Iterator[str]:
    def share(row: Row) -> float:
        return row["mse_expected"] * reader.points[row["point"]]["devices"] / row["streams"]

    silent = [row["point"] for row in rows if 0.8 < share(row) < 1.01]
    truncation = f"receivers.{name}.truncation"
    cut = [point for point in silent if _stated(reader, point, truncation)]
    bits = f"receivers.{name}.adc_bits"
    coarse = [p for p in silent if p not in cut and _stated(reader, p, bits) in _FEW_BITS]
    weak = len(silent) - len(cut) - len(coarse)
    mends = ["give the real system.noise_variance, for snr_db comes before any path loss"]
    if silent and reader.has(layout.receiver_path(0, name, "norm_limited")):
        mends[0] += f', and receivers.{name}.gain = "auto"'
    if any(point.get("channel_normalize") == "none" for point in reader.points):
        mends.insert(0, 'take the path loss out with channel.normalize = "mean"')
    causes = {
        f"{truncation} silences the devices. Lower it: it is held against their channel gains, "
        "path loss included": len(cut),
        f'its converters may have too few bits; {bits} = "ideal" shows whether so': len(coarse),
        f"too little signal arrives. To mend it, {'; or '.join(mends)}": weak,
    }
    for cause, count in causes.items():
        if count:
            yield (
                f"{name}: at {count} of {len(rows)} points the MSE is near L/K, the error of "
                f"answering zero: {cause}."
            )


def worse_than_silence(reader: ResultsReader, name: str) -> Iterator[str]:
    """Says so where a receiver would have done better to ignore what it hears."""
    ratios = {}
    for point in range(len(reader.points)):
        arrays = reader.row(point, name)
        mse, silence = (
            weighted_mean(arrays[each], arrays["filled_slots"])
            for each in ("mse_analytic", "mse_silence")
        )
        if mse > WORSE_THAN_SILENCE * silence:
            ratios[point] = mse / silence if silence else np.inf
    if not ratios:
        return
    worst = max(ratios, key=ratios.__getitem__)
    remedy = "The channel is too weak for this design, or is not what the controller believes"
    if _stated(reader, worst, "data.unbiased") in (True, "true"):
        remedy = (
            "Undoing the design's shrinkage raises the noise: give data.unbiased = false, or fewer "
            "system.streams, or more power"
        )
    yield (
        f"{name}: at {len(ratios)} of {len(reader.points)} points the result is worse than "
        f"silence; at point {worst} the MSE is {ratios[worst]:.3g} times that of answering zero. "
        f"{remedy}."
    )


def _without_data(rows: Sequence[Row]) -> Iterator[str]:
    if empty := [row for row in rows if not row["data_slots"]]:
        yield (
            f"{len(empty)} of {len(rows)} rows have no data: in every slot that could carry any, "
            "no device was there, which is an outage. Lower devices.dropout_probability or "
            "devices.mean_absence_slots, or raise run.blocks."
        )


def _counted_padding(reader: ResultsReader) -> Iterator[str]:
    """Files without `filled_slots` cannot tell the padding's error from that of the samples."""
    shares = [0.0]
    for point, about in enumerate(reader.points):
        if "data_samples" in about and not reader.has("filled_slots"):
            each_slot = about["streams"] * about.get("subcarriers", 1)
            room = reader.per_block[point]["data_slots"].sum(1).max() * each_slot
            symbols = about["data_samples"] / (1 if np.iscomplexobj(about["data_mean"]) else 2)
            if room > symbols and _stated(reader, point, "data.cycle") not in (True, "true"):
                shares.append(1 - symbols / room)
    if max(shares) > _WORTH_A_RERUN:
        yield (
            f"up to {max(shares):.0%} of the symbols are zeros that pad the last slot. The version "
            "that wrote this file counted them as samples, so its errors are too low; run it again."
        )


def _few_blocks(reader: ResultsReader, name: str, rows: Sequence[Row]) -> Iterator[str]:
    if not (skewed := list(filter(is_carried_by_few, rows))):
        return
    worst = max(skewed, key=lambda r: r["empirical_per_stream_db"] - r["median_per_stream_db"])
    yield (
        f"{name}: at {len(skewed)} of {len(rows)} points a few blocks carry the mean, which a "
        f"longer run may raise; quote the median too. At point {worst['point']}, "
        f"{series_of(reader, worst['point'], name).blocks_with_half} of {worst['blocks']} blocks "
        f"hold half of the error, and the median is {worst['median_per_stream_db']:.2f} dB."
    )


def _wrong_scale(reader: ResultsReader, file: Any, name: str) -> Iterator[str]:
    found = []
    for point in range(len(reader.points)):
        if "rescaling_gain" in (group := file[layout.receiver_path(point, name)]):
            gains, scales = (
                hdf5.read(dataset_in(group, each), slice(reader.blocks_run(point)))
                for each in ("rescaling_gain", "best_scale")
            )
            mse, slots = map(reader.row(point, name).__getitem__, ("mse_expected", "filled_slots"))
            gain = weighted_mean(mse, slots) / weighted_mean(mse / gains, slots)
            if gain > _WORTH_RESCALING:
                size, turn = np.median([np.abs(scales), np.abs(np.angle(scales, deg=True))], 1)
                turned = f" with a phase of {turn:.0f} degrees" * bool(turn > _WORTH_TURNING)
                found.append((gain, point, f"{size:.3g}{turned}"))
    if found:
        gain, point, scale = max(found)
        yield (
            f"{name}: a rescaled F would gain {decibels(gain):.1f} dB at point {point}, where the "
            f"best factor is about {scale}. The estimate is F y / (2K) with y = sum(H_k W_k "
            "s_k) / 2 + n, so an exact design has F H_k W_k = 4 I, and not I."
        )


def _interference(reader: ResultsReader, rows: Sequence[Row]) -> Iterator[str]:
    """Each device's leaks independently, so their mean has 1 / K of it in each stream."""

    def rise(row: Row) -> float:
        about = reader.points[row["point"]]
        added = about.get("unmodelled_interference", 0.0) * row["streams"] / about["devices"]
        return 1 + added / row["mse_analytic"] if row["mse_analytic"] > 0 else 1.0

    if rise(worst := max(rows, key=rise)) > _WORTH_A_WORD:
        yield (
            "interference between subcarriers and from echoes beyond the cyclic prefix is not "
            f"modelled. It would raise the MSE by up to about {decibels(rise(worst)):.1f} dB, for "
            f"{worst['receiver']} at point {worst['point']}; see ofdm.spacing_hz and "
            "ofdm.cyclic_prefix_s."
        )


def advice(reader: ResultsReader, rows: Sequence[Row]) -> list[str]:
    """One sentence or two for each thing worth saying."""
    rows = [row for row in rows if not is_reference(row)]
    notes = str(reader.attrs.get("warnings", "")).splitlines()
    if "channel_sha256" in (first := reader.points[0]):
        sizes = [f"{key} = {first[key]}" for key in ("devices", "ap_antennas", "device_antennas")]
        if "subcarriers" in first:
            sizes.append(f"on {first['subcarriers']} subcarriers {first['spacing_hz']:g} Hz apart")
        notes.append(f"the channel file was read as {', '.join(sizes)}.")
    notes += _interference(reader, rows)
    if "data_sha256" in first:
        notes.append(
            f"the data file was read as {first['data_samples']} samples from each of "
            f"{first['devices']} devices. The RMS error is that of one sample of their mean, in "
            "the data's own unit; expected is the formula for independent symbols."
        )
    with reader.open() as file:
        for name in reader.receivers:
            own = [row for row in rows if row["receiver"] == name]
            notes += _receiver_advice(reader, name, own)
            notes += _near_silence(reader, name, own)
            notes += worse_than_silence(reader, name)
            notes += _few_blocks(reader, name, own)
            notes += _wrong_scale(reader, file, name)
    notes += _counted_padding(reader)
    if rough := dict.fromkeys(row["receiver"] for row in rows if row["formula"] != "exact"):
        notes.append(
            f"{', '.join(rough)}: the formula for a converter or an amplifier needs Gaussian "
            "inputs, which your own data or a second such stage does not give. So the analytic MSE "
            "is only approximate and is not tested; quote the empirical one."
        )
    if any(row["data_slots"] and np.isnan(row["interval_db"]) for row in rows):
        notes.append("A dash stands where too few independent blocks give no interval over fading.")
    notes += _without_data(rows)
    if reader.references:
        notes.append(
            f"{', '.join(reader.references)}: a reference is a formula and is not simulated. It "
            "has a known channel that stands still, all devices, an ideal RF chain for each "
            "antenna, and no pilots. Air time is the slots that one mean takes."
        )
    return notes

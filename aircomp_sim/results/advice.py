"""What a reader should know before trusting a table: causes of surprising numbers, and mends."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from aircomp_sim.files import hdf5
from aircomp_sim.results import layout
from aircomp_sim.results.intervals import weighted_mean
from aircomp_sim.results.reader import ResultsReader, dataset_in
from aircomp_sim.results.summary import Row, decibels, is_carried_by_few, series_of

_WORTH_RESCALING = 2.0
_WORTH_A_WORD = 1.05  # the factor on the MSE
_WORTH_TURNING = 10.0  # degrees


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
    shares = (r["mse_expected"] * reader.points[r["point"]]["devices"] / r["streams"] for r in rows)
    if silent := sum(0.8 < share < 1.01 for share in shares):
        mends = ["give the real system.noise_variance, for snr_db comes before any path loss"]
        if reader.has(layout.receiver_path(0, name, "norm_limited")):
            mends[0] += f', and receivers.{name}.gain = "auto"'
        if any(point.get("channel_normalize") == "none" for point in reader.points):
            mends.insert(0, 'take the path loss out with channel.normalize = "mean"')
        yield (
            f"{name}: at {silent} of {len(rows)} points the MSE is near L/K, the error of "
            f"answering zero: too little signal arrives. To mend it, {'; or '.join(mends)}."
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
            mse, slots = map(reader.row(point, name).__getitem__, ("mse_expected", "data_slots"))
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
            notes += _few_blocks(reader, name, own)
            notes += _wrong_scale(reader, file, name)
    if any(np.isnan(row["interval_db"]) for row in rows):
        notes.append("A dash stands where too few independent blocks give no interval over fading.")
    return notes

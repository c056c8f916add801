"""What a reader should know before trusting a table: causes of surprising numbers, and mends."""

from collections.abc import Iterator, Sequence

import numpy as np

from aircomp_sim.results import layout
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.results.summary import Row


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


def advice(reader: ResultsReader, rows: Sequence[Row]) -> list[str]:
    """One sentence or two for each thing worth saying."""
    notes = str(reader.attrs.get("warnings", "")).splitlines()
    if "channel_sha256" in (first := reader.points[0]):
        sizes = (f"{key} = {first[key]}" for key in ("devices", "ap_antennas", "device_antennas"))
        notes.append(f"the channel file was read as {', '.join(sizes)}.")
    for name in reader.receivers:
        notes += _receiver_advice(reader, name, [row for row in rows if row["receiver"] == name])
    if any(np.isnan(row["interval_db"]) for row in rows):
        notes.append("A dash stands where too few independent blocks give no interval over fading.")
    return notes

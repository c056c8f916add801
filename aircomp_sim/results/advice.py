"""What a reader should know before trusting a table: causes of surprising numbers, and mends."""

from collections.abc import Iterator, Sequence

import numpy as np

from aircomp_sim.results.source import Source
from aircomp_sim.results.summary import Row


def _receiver_advice(source: Source, name: str, rows: Sequence[Row]) -> Iterator[str]:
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
    silent = [
        row
        for row in rows
        if (K := source.points[row["point"]]["devices"])
        and row["mse_expected"] > 0.8 * row["streams"] / K
    ]
    if silent:
        yield (
            f"{name}: at {len(silent)} of {len(rows)} points the MSE is near L/K, the error of "
            "answering zero: too little signal arrives. snr_db is taken before path loss. "
            'channel.normalize = "mean" takes the path loss out of a channel file. To keep it, '
            'give the real noise_variance, and give a MiLAC gain = "auto": a passive one cannot '
            "amplify."
        )


def advice(source: Source, rows: Sequence[Row]) -> list[str]:
    """One sentence or two for each thing worth saying."""
    notes = str(source.attrs.get("warnings", "")).splitlines()
    for name in source.receivers:
        notes += _receiver_advice(source, name, [row for row in rows if row["receiver"] == name])
    if any(np.isnan(row["interval_db"]) for row in rows):
        notes.append("A dash stands where too few independent blocks give no interval over fading.")
    return notes

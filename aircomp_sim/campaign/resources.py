"""Refuses a run that plainly lacks the memory or the disk, before anything is allocated."""

import shutil
from collections import Counter
from pathlib import Path

from aircomp_sim.campaign.chunks import CHUNK_BYTES, Effort
from aircomp_sim.host.memory import available_memory, refuse_excess
from aircomp_sim.results.layout import PER_BLOCK
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.pilot_cache import PILOT_CACHE_BYTES
from aircomp_sim.simulation.records import PIECE

_INTERPRETER_BYTES = 150e6


def _link_memory(point: Point) -> dict[str, float]:
    """Returns the bytes of the link's large arrays, by the keys that decide their size."""
    K, M, N = point.system.shape
    S, L = point.grid
    run = point.run
    copies = 2 + point.blocks_in_flight + 3 * len(point.receivers) * point.csi.has_pilots
    antennas = f"system.ap_antennas = {M}"
    devices = f"system.devices = {K}"
    both = f"{devices} with {antennas}"
    is_quadratic = any(receiver.couples_devices for receiver in point.receivers)
    converted = [each.hardware.chains for each in point.receivers if each.hardware.receive_cascade]
    couplings = S if point.array.is_measured else point.array.has_dipoles
    past = 16 * S * M * run.slots_per_block * point.remembered_blocks * (len(point.receivers) > 1)
    models = point.channel.working_bytes(point.scene)
    estimator = Counter({"csi.estimator": min(past, PILOT_CACHE_BYTES)})
    for receiver in point.receivers:
        estimator.update(point.csi.working_bytes(receiver.site))
    return {
        both: 16 * K * M * (8 * N + 6 * L),
        devices: 8 * 4 * K * K * is_quadratic + 16 * 2 * min(PIECE, run.slots_per_block) * K * N,
        antennas: sum(receiver.hardware.working_bytes() for receiver in point.receivers)
        + 16 * M * (3 * min(PIECE, run.slots_per_block) + (8 * M if point.csi.has_pilots else 0)),
        **{f"{key} for {both}": size for key, size in models.items()},
        f"ofdm.subcarriers = {S} for {both}": 16 * (S - 1) * M * (copies * K * N + 4 * K * L),
        f"receivers.NAME.adc_bits for {antennas}": 16 * 12 * S * max(converted, default=0) ** 2,
        f"array.coupling for {antennas}": 16 * M * M * couplings * (8 + 2 * len(point.receivers)),
        **{f"{key} for {both}": size for key, size in estimator.items()},
    }


def _working_memory(point: Point) -> dict[str, float]:
    """Returns the same for one worker of a run, which also has the references and a record."""
    K, M, _ = point.system.shape
    antennas = f"system.ap_antennas = {M}"
    needs = _link_memory(point)
    for each in point.references:
        needs[f"references.{each.name} for {antennas}"] = point.ofdm.count * each.working_bytes(M)
    effort = Effort.of(point)
    piece_bytes = min(PIECE, point.run.slots_per_block) * effort.slot_bytes
    record_bytes = 3 * max(CHUNK_BYTES, effort.block_bytes + piece_bytes)
    return needs | {f"[record] for system.devices = {K} with {antennas}": record_bytes}


def check_link_memory(point: Point) -> None:
    """Raises InputError if a `Link`, which records nothing, would lack the memory."""
    refuse_excess(_link_memory(point), available_memory())


def workers_that_fit(plan: Plan, wanted: int = 1) -> int:
    """How many of these local workers the memory allows. Raises InputError if not even one."""
    needs = max(map(_working_memory, plan.points), key=lambda each: sum(each.values()))
    refuse_excess(needs, available_memory())
    each = sum(needs.values()) + _INTERPRETER_BYTES
    return max(1, min(wanted, int(available_memory(wanted) // each)))


def check_storage(plan: Plan, folder: Path | None, already_stored: int) -> None:
    """The chunks and the final file exist side by side for a moment, on disk or in memory.

    A point with a target may stop early, so only its `min_blocks` count.
    """
    runs = [point.run for point in plan.points]
    cause = f"run.blocks = {max(run.blocks for run in runs)} at {len(runs)} sweep points"
    certain = [min(r.min_blocks, r.blocks) if r.target_interval_db else r.blocks for r in runs]
    means = 8 * len(PER_BLOCK) * len(plan.points[0].receivers) * sum(certain)
    refuse_excess({cause: means}, available_memory())
    size = sum(Effort.of(p).bytes * blocks for p, blocks in zip(plan.points, certain, strict=True))
    cause += f", run.slots_per_block = {max(run.slots_per_block for run in runs)} and [record]"
    if folder is None:
        refuse_excess({cause: 3 * size}, available_memory(), "memory, since it has no output file")
    else:
        refuse_excess(
            {cause: 2 * size - already_stored}, shutil.disk_usage(folder).free, f"disk in {folder}"
        )

"""Refuses a run that clearly lacks the memory or the disk space, before anything is allocated."""

import shutil
from collections import Counter
from pathlib import Path

from aircomp_sim.campaign.chunks import CHUNK_BYTES, CostEstimate
from aircomp_sim.hardware.oscillators.random_access import CACHED_PAGES, PAGE
from aircomp_sim.host.memory import available_memory, check_capacity
from aircomp_sim.results.layout import PER_BLOCK
from aircomp_sim.scenario.plan import Plan
from aircomp_sim.settings.point import Point
from aircomp_sim.simulation.pilot_cache import PILOT_CACHE_BYTES
from aircomp_sim.simulation.records import PIECE

_INTERPRETER_BYTES = 150e6  # a worker process with its libraries loaded


def _link_memory(point: Point) -> dict[str, float]:
    """Estimates the bytes of the link's large arrays, by the keys that decide their size."""
    K, M, N = point.system.shape
    S, L = point.grid  # S subcarriers
    receivers = point.receivers
    slots = point.awake_slots
    piece_slots = min(PIECE, slots)

    # A real number takes 8 bytes, and a complex one 16. The other factors count working copies.
    device_bytes = 16 * 2 * piece_slots * K * N
    if point.oscillators:
        device_bytes += 8 * (CACHED_PAGES + 10) * PAGE * K
    if any(receiver.couples_devices for receiver in receivers):
        device_bytes += 8 * 4 * K * K

    antenna_bytes = sum(receiver.hardware.working_bytes() for receiver in receivers)
    antenna_bytes += 16 * M * 3 * piece_slots
    channel_copies = 2 + point.blocks_in_flight
    if point.csi.has_pilots:
        antenna_bytes += 16 * 8 * M * M
        channel_copies += 3 * len(receivers)
    subcarrier_bytes = 16 * (S - 1) * M * (channel_copies * K * N + 4 * K * L)

    adc_chains = [each.hardware.chains for each in receivers if each.hardware.receive_cascade]
    adc_bytes = 16 * 12 * S * max(adc_chains, default=0) ** 2

    coupling_matrices = S if point.array.has_touchstone_file else int(point.array.has_dipoles)
    coupling_bytes = 16 * M * M * coupling_matrices * (8 + 2 * len(receivers))

    channel_model_bytes = point.channel.working_bytes(point.link_parameters)

    interference = point.interference
    interferer_bytes = 16.0 * 4 * interference.sources * (S * M + piece_slots * (M + S))
    if interference:
        link = interference.link_parameters(point.link_parameters)
        interferer_bytes += sum(
            interference.channel_model(point.channel).working_bytes(link).values()
        )

    # Several receivers share the received pilots of past blocks.
    past_pilot_bytes = 16 * S * M * slots * point.remembered_blocks if len(receivers) > 1 else 0
    estimator_bytes = Counter({"csi.estimator": min(past_pilot_bytes, PILOT_CACHE_BYTES)})
    for receiver in receivers:
        estimator_bytes.update(point.csi.working_bytes(receiver.context))

    antennas = f"system.ap_antennas = {M}"
    devices = f"system.devices = {K}"
    both = f"{devices} with {antennas}"
    return {
        both: 16 * K * M * (8 * N + 6 * L),
        devices: device_bytes,
        antennas: antenna_bytes,
        **{f"{key} for {both}": size for key, size in channel_model_bytes.items()},
        f"ofdm.subcarriers = {S} for {both}": subcarrier_bytes,
        f"receivers.NAME.adc_bits for {antennas}": adc_bytes,
        f"interference.sources = {interference.sources} for {antennas}": interferer_bytes,
        f"array.coupling for {antennas}": coupling_bytes,
        **{f"{key} for {both}": size for key, size in estimator_bytes.items()},
    }


def _worker_memory(point: Point) -> dict[str, float]:
    """Estimates one worker's bytes, by cause: the link, the references and a chunk's record."""
    K, M, _ = point.system.shape
    antennas = f"system.ap_antennas = {M}"
    needs = _link_memory(point)
    for each in point.references:
        needs[f"references.{each.name} for {antennas}"] = point.ofdm.count * each.working_bytes(M)
    cost = CostEstimate.for_point(point)
    piece_bytes = min(PIECE, point.awake_slots) * cost.slot_bytes
    record_bytes = 3 * max(CHUNK_BYTES, cost.block_bytes + piece_bytes)
    return needs | {f"[record] for system.devices = {K} with {antennas}": record_bytes}


def check_link_memory(point: Point) -> None:
    """Raises InputError if there is too little memory for a `Link`, which records nothing."""
    check_capacity(_link_memory(point), available_memory())


def count_workers_that_fit(plan: Plan, wanted: int = 1) -> int:
    """Returns how many of the wanted local workers fit in memory.

    Raises:
        InputError: If not even one worker fits.
    """
    needs = max(map(_worker_memory, plan.points), key=lambda each: sum(each.values()))
    check_capacity(needs, available_memory())
    worker_bytes = sum(needs.values()) + _INTERPRETER_BYTES
    return max(1, min(wanted, int(available_memory(wanted) // worker_bytes)))


def check_storage(plan: Plan, folder: Path | None, stored_bytes: int) -> None:
    """Raises InputError if the run's results would not fit in memory or on the disk.

    The chunks and the merged file exist side by side for a moment, so both count. A point with a
    target interval may stop early, so only its `run.min_blocks` count.

    Args:
        plan: The run's sweep points.
        folder: The folder for the chunks, or None if the results stay in memory.
        stored_bytes: The size of the chunks that are in the folder already.
    """
    runs = [point.run for point in plan.points]
    min_blocks = [
        min(run.min_blocks, run.blocks) if run.target_interval_db else run.blocks for run in runs
    ]
    cause = f"run.blocks = {max(run.blocks for run in runs)} at {len(runs)} sweep points"
    # The per-block means are always held in memory.
    mean_bytes = 8 * len(PER_BLOCK) * len(plan.points[0].receivers) * sum(min_blocks)
    check_capacity({cause: mean_bytes}, available_memory())

    size = sum(
        CostEstimate.for_point(point).total_bytes * blocks
        for point, blocks in zip(plan.points, min_blocks, strict=True)
    )
    longest = max(plan.points, key=lambda point: point.awake_slots).run
    slots_key = "data_slots" if longest.data_slots else "slots_per_block"
    cause += f", run.{slots_key} = {getattr(longest, slots_key)} and [record]"
    if folder is None:
        check_capacity({cause: 3 * size}, available_memory(), "memory, since it has no output file")
    else:
        free_bytes = shutil.disk_usage(folder).free
        check_capacity({cause: 2 * size - stored_bytes}, free_bytes, f"disk in {folder}")

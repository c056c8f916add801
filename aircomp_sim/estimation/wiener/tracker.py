"""Hears the pilots of a block and of those before it, and filters them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real, energy, herm, inverse_sqrt
from aircomp_sim.estimation.base import (
    ChunkCache,
    EffectiveCsi,
    Estimate,
    EstimatorSession,
    PilotChannel,
    variance_along,
)
from aircomp_sim.estimation.sounding import Sounder, received_power, scan_noise
from aircomp_sim.estimation.spatial import SCANS_KEPT, Scan
from aircomp_sim.estimation.wiener.errors import DATA, THROUGH, Tuning
from aircomp_sim.estimation.wiener.over_band import BandModes
from aircomp_sim.estimation.wiener.over_time import TimeFilter
from aircomp_sim.estimation.wiener.schedule import Schedule, Terms
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.tuning.refitting import EffectiveBasis

_SURPRISING = 3.0  # standard errors, from which the rounds through F overrule the model
_SHORTER_MEMORIES = (1, 2, 4, 8, 16)  # looks
_HARMLESS = 1.01  # the factor on the MSE that one of them may cost


def _random_part(law: Statistics) -> tuple[Statistics, Complex | None]:
    """Splits off a line of sight whose phase is known."""
    return (replace(law, mean=None), law.mean) if law.is_phase_known else (law, None)


class _Beams:
    """What one unit of hardware sees in a scan, with the noise behind each setting made white."""

    def __init__(self, terms: Terms, hardware: Hardware, received: float) -> None:
        responses = list(map(hardware.combiner.at_chains, hardware.scan_settings()))
        self.made_for = hardware, received
        believed = [each.believed for each in responses]
        self.ends = [each.actual for each in responses]
        noises = np.stack([scan_noise(each, hardware, received) for each in believed], 1)
        self.whiten = inverse_sqrt(noises)  # [subcarrier or 1, setting, ·, rf_chain]
        self.rows = self.whiten @ np.stack([each.transfer for each in believed], 1)
        rows = self.rows.reshape(len(self.rows), -1, hardware.antennas)
        self.modes = BandModes(terms, rows)
        scan = lru_cache(SCANS_KEPT)(lambda index: Scan(rows[index], np.eye(rows.shape[1])))
        self.scan: Callable[[int], Scan] = lambda subcarrier: scan(subcarrier % len(rows))


@dataclass
class _Work:
    """What is kept from chunk to chunk. `past` has the looks of each remembered block."""

    over_time: TimeFilter
    beams: _Beams
    tuning: Tuning
    past: dict[int, Complex] = field(default_factory=dict)

    @classmethod
    def begin(cls, terms: Terms, law: Statistics) -> "_Work":
        """Chooses the schedule, for the first block's devices.

        On a band, the past takes long to hear and often adds little, so it is cut short.
        """
        context = terms.context
        variances = _random_part(law)[0].path_gain
        beams = _Beams(terms, context.hardware, received_power(context, law))

        def work(schedule: Schedule) -> "_Work":
            over_time = TimeFilter(schedule)
            return cls(over_time, beams, Tuning(schedule, over_time, beams.modes, variances))

        best = min(map(work, terms.schedules()), key=lambda each: each.tuning.rough_mse())
        depths = _SHORTER_MEMORIES if len(context.link_parameters.offsets_hz) > 1 else ()
        shorter = (work(replace(best.tuning.schedule, most_looks=each)) for each in depths)
        limit = _HARMLESS * best.tuning.rough_mse()
        return next((each for each in shorter if each.tuning.rough_mse() <= limit), best)


class Tracker(EstimatorSession):
    """Filters each beam over time and frequency, and then all beams together over the antennas."""

    def __init__(self, terms: Terms, pilot_channel: PilotChannel, kept: ChunkCache) -> None:
        if "wiener" not in kept:
            kept["wiener"] = _Work.begin(terms, pilot_channel.statistics(0))
        self._kept: _Work = kept["wiener"]
        self._beams = self._kept.beams
        self._tuning = self._kept.tuning
        self._schedule = self._tuning.schedule
        self._pilot_channel = pilot_channel
        self._sounder = Sounder(terms.context, terms.pilots, pilot_channel)
        self._latest: tuple[int, list[Estimate]] | None = None
        self.refining_rounds = self._schedule.refining

    def _adapt(self, hardware: Hardware, law: Statistics) -> None:
        """Follows a new unit and new places. Beams that have a past stay as they are."""
        terms = self._schedule.terms
        variances = _random_part(law)[0].path_gain
        wanted = (
            self._beams.made_for if terms.rate else (hardware, received_power(terms.context, law))
        )
        if is_other := wanted != self._beams.made_for:
            self._beams = _Beams(terms, *wanted)
        if is_other or not np.array_equal(variances, self._tuning.variances):
            self._tuning = Tuning(
                self._schedule, self._kept.over_time, self._beams.modes, variances
            )

    def _hear(self, block: int) -> Complex:
        beams = self._beams
        dwells = self._schedule.dwells
        settings = (block * len(dwells) + np.arange(len(dwells))) % len(beams.ends)
        ends = [beams.ends[each] for each in settings]
        Z = self._sounder.hear(block, 0, ends, dwells, "chain noise on pilots").Z
        Z = beams.whiten[:, None, settings] @ Z
        if (mean := _random_part(self._pilot_channel.statistics(block))[1]) is not None:
            Z -= beams.rows[:, None, settings] @ mean[:, None]
        looks = beams.modes.analyse(Z.transpose(0, 2, 3, 1, 4)).swapaxes(0, 1)
        return looks * np.sqrt(dwells).reshape(-1, 1, 1, 1, 1)

    def _looks(self, block: int) -> Complex:
        """Returns those of the block's window, as [look, beam, mode, rf_chain, device, antenna]."""
        window = self._schedule.window
        count = len(self._schedule.dwells)
        known = self._kept.past
        first, skipped = divmod(block * count + int(window[0, 0]), count)
        blocks = range(first, block + int(window[-1, -1]) // count + 1)
        past = self._kept.past = {b: known[b] if b in known else self._hear(b) for b in blocks}
        looks = np.concatenate(list(past.values()))[skipped:][: window.size]
        return looks.reshape(*window.shape, *looks.shape[1:])

    def _join_beams(self, filtered: Complex, target: int, law: Statistics) -> Estimate:
        """Estimates H from the filtered beams [subcarrier, device, beam, device_antenna].

        Up to a factor, they are a scan in white noise of a channel with the same law, and that is
        correlated with the target. This is exact for white fading, for fading that stands still,
        and for a scan of one setting.
        """
        tuning = self._tuning
        modes = self._beams.modes
        prior, mean = _random_part(law)
        explained, shared = tuning.shares[:, target]
        shared = np.maximum(shared, 1e-100)
        unshared = np.maximum(explained / shared - 1, 1e-30)
        noise = (tuning.variances + tuning.leak) * unshared + tuning.leak
        energies = 1 / (np.where(noise > 0, noise, 1.0) * modes.gain * modes.levels[:, None])
        scaled = filtered / np.sqrt(shared)[..., None, None]
        likeness = explained / np.sqrt(shared)
        scanned = Estimate.of_band(
            [self._beams.scan(s).lmmse(Z, energies[s], prior) for s, Z in enumerate(scaled)]
        )
        H = likeness[..., None, None] * scanned.H
        aged = (1 - likeness**2).clip(min=0)  # the share of the channel that the scan has not seen
        errors = likeness**2 * scanned.error_variance + aged * tuning.variances

        def error_power(F: Complex, W: Complex) -> Real:
            assert scanned.error_power is not None
            return likeness**2 * scanned.error_power(F, W) + aged * prior.total_power(F, W)

        H = H if mean is None else H + mean
        return Estimate(H, errors, None if prior.is_white else error_power)

    def _estimates(self, block: int, hardware: Hardware) -> list[Estimate]:
        """Returns one for each target."""
        if self._latest is None or self._latest[0] != block:
            law = self._pilot_channel.statistics(block)
            schedule = self._schedule
            self._adapt(hardware, law)
            filtered = sum(map(np.multiply, self._tuning.weights, self._looks(block)))
            filtered = np.roll(filtered, schedule.turn(block), 1)
            beams = self._beams.modes.synthesise(np.moveaxis(filtered, 2, 0))
            S, targets, *_, K, N = beams.shape
            beams = beams.reshape(S, targets, -1, K, N).transpose(1, 0, 3, 2, 4)
            self._latest = block, [self._join_beams(Z, t, law) for t, Z in enumerate(beams)]
        return self._latest[1]

    def estimate(self, block: int, hardware: Hardware) -> Estimate:
        return self._estimates(block, hardware)[DATA]

    def _refine(self, surprise: Complex, scale: Real, leaning: Real) -> Estimate:
        """Returns the correction of the prediction behind F, and the error that is left.

        The scan may have been worse than the filter believes, as with faults that the controller
        does not know. One step of Fisher's scoring measures that from the `surprise`.
        """
        tuning = self._tuning
        modes = self._beams.modes
        heard = modes.analyse(surprise.swapaxes(1, 2))
        expected = tuning.refinement(scale, leaning)[0]
        slopes = scale * tuning.powers / expected
        excess = (slopes * ((np.abs(heard) ** 2).mean(1) / expected - 1)).sum()
        significant = excess - _SURPRISING * np.sqrt(energy(slopes) / heard.shape[1])
        surplus = max(significant, 0) / (energy(slopes) or 1.0)
        _, weight, change = tuning.refinement(scale, leaning, surplus)
        error = (scale[:, 0] * tuning.scan_error + modes.spread(change)).clip(min=0)
        return Estimate(modes.synthesise(weight[:, None] * heard).swapaxes(1, 2), error)

    def _excess_ageing(self, block: int, F: Complex, W: Complex) -> Real:
        """Returns the error [device] from motion during the data, beyond that of white fading.

        No pilot can remove that error, and it grows with the channel's power along F and W.
        """
        prior = _random_part(self._pilot_channel.statistics(block))[0]
        if prior.is_white:
            return np.zeros(len(prior.variance))
        gain = variance_along(F, W, prior.total_power(F, W), prior.path_gain).mean(0)
        moving_share = 1 - self._kept.over_time.covariance[DATA, DATA]
        return (gain - prior.path_gain).clip(min=0) * max(moving_share, 0)

    def estimate_effective_channel(
        self, block: int, hardware: Hardware, config: Configuration, response: Response
    ) -> EffectiveCsi:
        """It listens at the RF chains, since the stages differ from subcarrier to subcarrier."""
        estimates = self._estimates(block, hardware)
        schedule = self._schedule
        chains = hardware.combiner.respond(replace(config, baseband=np.eye(hardware.chains)[None]))
        noise = chains.believed.total_noise(hardware.noise_variance)
        whiten = inverse_sqrt(noise)
        rows = (whiten @ chains.believed.transfer)[:, None]
        rounds = np.array([schedule.refining])
        purpose = "chain noise on the round"
        Z, distortion = self._sounder.hear(
            block, schedule.through[0], [chains.actual], rounds, purpose
        )
        noisier = 1 + float((np.abs(whiten) ** 2 @ distortion).mean())

        designed = response.believed.transfer, config.precoders
        ageing = self._excess_ageing(block, *designed)
        claimed = estimates[DATA].effective_error_variance(*designed).mean(0) - ageing
        white = self._tuning.scan_error.mean(0)
        row_gain = energy(rows) / (len(rows) * hardware.chains)
        scale = row_gain * np.divide(claimed, white, np.ones(len(white)), where=white > 0)
        surprise = whiten[:, None] @ Z[:, :, 0] - rows @ estimates[THROUGH].H
        leaning = (np.abs(self._beams.rows @ herm(rows)) ** 2).sum((0, 2, 3))
        leaning = np.roll(leaning, -schedule.turn(block))
        found = self._refine(surprise / noisier**0.5, scale[:, None] / noisier, leaning)
        behind = Estimate(
            rows @ estimates[DATA].H + found.H * noisier**0.5,
            found.error_variance * noisier + row_gain * ageing,
        )
        to_stage = whiten / 2 if hardware.combiner.chains.baseband is Baseband.MATRIX else None
        at_chains = FrontEnd(noise @ whiten, noise)
        F = 2 * config.baseband @ at_chains.transfer
        return EffectiveCsi(behind, np.ones(len(Z)), EffectiveBasis(F, at_chains, to_stage))

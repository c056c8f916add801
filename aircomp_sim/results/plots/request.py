"""What a caller asked a figure to show, and the labels that the figure gives to swept keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like

from aircomp_sim.core.errors import InputError, describe_choices, parse_choice, short_repr
from aircomp_sim.results.pairing import file_names
from aircomp_sim.results.plots.style import RC, check_math, escape_text
from aircomp_sim.results.reader import Points, Receivers, ResultsReader, select_known_receivers
from aircomp_sim.results.report import format_value
from aircomp_sim.results.summary import (
    WHY_NO_NMSE,
    Row,
    decibels,
    short_names,
    summarise,
    zero_estimate_mse,
)
from aircomp_sim.scenario.tables import flatten_tables

# Besides the swept keys, these two columns distinguish the summary rows of a figure.
FILE = "file"
RECEIVER = "receiver"

# A figure adds these columns too. An MSE is drawn in dB over the row's MSE_UNIT, which is L for the
# MSE per stream, and the MSE of an estimate of zero for the NMSE.
MSE_UNIT = "mse_unit"
EMPIRICAL_DB = "empirical_db"
ANALYTIC_DB = "analytic_db"

# system.snr_db is the paper's P/σ². A matched antenna radiates P/4, so the textbook's received SNR
# over a channel of unit path gain is P/(4σ²). The label is plain ASCII without mathematics or line
# breaks: it can then be wrapped to any panel's width, and LaTeX prints it as it is.
_SNR_AXIS_LABEL = "Paper's nominal source SNR in dB (6 dB above textbook received SNR)"

# Both tables go by the last part of a dotted key. Any other key is shown by its name.
_AXIS_LABELS = {
    RECEIVER: "Receiver",
    "snr_db": _SNR_AXIS_LABEL,
    "rx_snr_db": "SNR per antenna, before path loss (dB)",
    "ap_antennas": "AP antennas M",
    "device_antennas": "Device antennas N",
    "devices": "Devices K",
    "streams": "Streams L",
    "slots_per_block": "Redesign interval (slots)",
    "doppler_hz": "Maximum Doppler shift (Hz)",
    "design_latency_slots": "Design latency (slots)",
    "bits": "Resolution (bits)",
    "quality_factor": "Quality factor Q",
    "power_dbm": "Radiated power (dBm)",
    "lna_gain_db": "LNA gain (dB)",
    "delay_spread_s": "RMS delay spread (s)",
    "spacing_hz": "Subcarrier spacing (Hz)",
    "spacing": "Antenna spacing (wavelengths)",
    "data_slots": "Data slots in a block",
    "phase_error_deg": "RMS phase error (degrees)",
    "cfo_hz": "RMS carrier frequency offset (Hz)",
    "cfo_ppm": "RMS carrier frequency offset (ppm)",
    "linewidth_hz": "Oscillator linewidth (Hz)",
    "jitter_deg": "RMS phase jitter (degrees)",
    "sync_every_slots": "Synchronisation interval (slots)",
    "sync_snr_db": "SNR of the synchronisation (dB)",
    "precoders": "How the devices get their precoders",
    "feedback_bits": "Feedback bits for each real number",
    "bits_per_symbol": "Downlink bits per symbol",
    "power_db": "Downlink power over a device's budget (dB)",
    "pilot_slots": "Downlink pilots (slots)",
    "calibration_error": "Devices' relative calibration error",
    "ap_calibration_error": "AP's relative calibration error",
    "sleep_mw": "Receiver's power while asleep (mW)",
    "device_mw": "Device's power while awake (mW)",
    "device_sleep_mw": "Device's power while asleep (mW)",
    "pa_efficiency": "PA efficiency",
    "sources": "Interferers",
    "inr_db": "Interference-to-noise ratio (dB)",
    "channel_error": "Error variance of the interferers' CSI",
    "downtilt_deg": "Downtilt (degrees)",
    "feed_loss_db": "Loss of the feed network (dB)",
    "tracking_steps": "Tracking steps in a block",
}
_VALUE_TEMPLATES = {
    "snr_db": "Nominal SNR = {} dB",
    "rx_snr_db": "SNR = {} dB",
    "inr_db": "INR = {} dB",
    "ap_antennas": "M = {}",
    "device_antennas": "N = {}",
    "devices": "K = {}",
    "streams": "L = {}",
    "slots_per_block": "{}-slot blocks",
    "doppler_hz": "Doppler = {} Hz",
    "quality_factor": "Q = {}",
    "power_dbm": "{} dBm",
    "lna_gain_db": "LNA gain = {} dB",
    "cfo_hz": "CFO = {} Hz",
    "cfo_ppm": "CFO = {} ppm",
    "linewidth_hz": "Linewidth = {} Hz",
    "jitter_deg": "Jitter = {} degrees",
    "sync_every_slots": "Sync every {} slots",
    "feedback_bits": "{}-bit feedback",
}
_MAX_TITLE_CHARACTERS = 100  # of a title that comes from the scenario's name


@dataclass(frozen=True, kw_only=True)
class Request:
    """The results files to draw from, and the arguments of `Results.plot`, which explains them.

    Attributes:
        readers: A reader for each results file.
        axes: The caller's own axes to draw on. The list is empty for a new figure.
    """

    readers: Sequence[ResultsReader]
    x: str | None
    nmse: bool
    point: Points
    receiver: Receivers
    block: int | None
    against: str | None
    curves: str | None
    panels: str | None
    size: tuple[float, float] | None
    title: str | None
    labels: Mapping[str, str]
    colors: Mapping[str, Any]
    axes: list[Axes]

    def __post_init__(self) -> None:
        """Raises InputError for a title, a label or a colour that cannot be used."""
        names = [*self.known_receivers, *self.files, *self.keys, *short_names(self.keys).values()]
        for name in self.labels.keys() - names:
            raise InputError(
                f"the label for {short_repr(name)} names no receiver, file or swept key: "
                f"{describe_choices(str(name), dict.fromkeys(names))}"
            )
        for text in [self.title or "", *self.labels.values()]:
            check_math(text)
        for name, color in self.colors.items():
            select_known_receivers(name, self.known_receivers)  # raises for an unknown name
            if not is_color_like(color):
                raise InputError(
                    f"{short_repr(color)} for {name} is not a color that Matplotlib knows"
                )

    @cached_property
    def files(self) -> dict[str, ResultsReader]:
        """The readers, by the names that their files have in the figure."""
        return dict(zip(file_names(self.readers), self.readers, strict=True))

    @cached_property
    def known_receivers(self) -> list[str]:
        """The names of the receivers and references in all files, whether drawn or not."""
        return list(dict.fromkeys(name for reader in self.readers for name in reader.names))

    @cached_property
    def keys(self) -> list[str]:
        """The dotted keys that any of the files sweeps."""
        return list(dict.fromkeys(key for reader in self.readers for key in reader.sweep))

    @cached_property
    def rows(self) -> list[Row]:
        """The summary rows of the chosen sweep points and receivers, with a figure's own columns.

        Every row has every swept key. Where only other files sweep a key, the row has the constant
        value from its own file, or None if that file has no single value for it.
        """
        chosen = select_known_receivers(self.receiver, self.known_receivers)
        rows = []
        for file, reader in self.files.items():
            names = [name for name in chosen if name in reader.names]
            if not names:
                raise InputError(f"{reader.label} has none of the receivers {', '.join(chosen)}")
            scenario_values = dict(flatten_tables(reader.tables))
            constants = {}
            for key in self.keys:
                value = scenario_values.get(key)
                constants[key] = None if isinstance(value, list) else value
            for row in summarise(reader, self.point, names):
                rows.append(constants | row | {FILE: file} | self._mse_columns(reader, row))
        return rows

    def _mse_columns(self, reader: ResultsReader, row: Row) -> Row:
        """Returns the columns MSE_UNIT, EMPIRICAL_DB and ANALYTIC_DB of a summary row."""
        unit = row["streams"]
        if self.nmse:
            unit = zero_estimate_mse(reader, row["point"], row[RECEIVER])
        if np.isnan(unit) and row["data_slots"]:
            raise InputError(f"{reader.label} has no NMSE at point {row['point']}, {WHY_NO_NMSE}")
        return {
            MSE_UNIT: unit,
            EMPIRICAL_DB: float(decibels(row["mse_empirical"] / unit)),
            ANALYTIC_DB: float(decibels(row["mse_analytic"] / unit)),
        }

    @property
    def chooses_curves_or_panels(self) -> bool:
        """Whether the caller gave `curves` or `panels`."""
        return self.curves is not None or self.panels is not None

    def reader_for(self, row: Row) -> ResultsReader:
        """Returns the reader of the file that the row comes from."""
        return self.files[row[FILE]]

    def with_default_point(self) -> "Request":
        """Returns the request for sweep point 0 only, unless the caller chose points."""
        return replace(self, point=0) if self.point is None else self

    def without_references(self, kind: str) -> "Request":
        """Returns the request without references, for a kind of figure that cannot show them.

        Raises:
            InputError: If the caller asked for a reference by name.
        """
        chosen = select_known_receivers(self.receiver, self.known_receivers)
        simulated = [name for name in chosen if any(name in r.receivers for r in self.readers)]
        if simulated != chosen and self.receiver is not None:
            raise InputError(f'the kind "{kind}" shows only receivers, and no reference')
        return replace(self, receiver=simulated)

    def resolve_key(self, argument: str, name: str, *also_allowed: str) -> str:
        """Returns the swept key that `name` gives in full or by its last part.

        Args:
            argument: The argument whose value is `name`, such as "x", for the error message.
            name: What the caller typed.
            also_allowed: Further names that are accepted, such as FILE and RECEIVER.
        """
        full_keys = {short: key for key, short in short_names(self.keys).items()}
        return full_keys.get(name) or parse_choice(argument, name, [*self.keys, *also_allowed])

    def keys_swept_with(self, key: str) -> list[str]:
        """Returns `key`, then the keys that step together with it in every file that sweeps it."""
        sweep_axes = [axis for reader in self.readers for axis in reader.grid.axes if key in axis]
        if not sweep_axes:
            return [key]
        joint_keys = [other for other in self.keys if all(other in axis for axis in sweep_axes)]
        return [key, *(other for other in joint_keys if other != key)]

    def display_name(self, name: str) -> str:
        """Returns the text for a receiver or a file: the caller's label, or else its name."""
        return self.labels.get(name, escape_text(name))

    def _short_name(self, key: str) -> str:
        return short_names(self.keys).get(key, key)

    def _user_label(self, key: str) -> str | None:
        """Returns the caller's label for a swept key, given under its full or its short name."""
        return self.labels.get(key, self.labels.get(self._short_name(key)))

    def axis_label(self, key: str) -> str:
        """Returns the label of an axis that shows this swept key."""
        user_label = self._user_label(key)
        if user_label is not None:
            return user_label
        short_name = self._short_name(key)
        return escape_text(_AXIS_LABELS.get(short_name, short_name))

    def _describe_value(self, key: str, value: Any) -> str:
        """Returns one key's value as a legend or a title states it, such as "L = 2"."""
        if key in (FILE, RECEIVER):
            return self.display_name(value)
        user_label = self._user_label(key)
        if user_label is not None:
            return f"{user_label} = {escape_text(format_value(value))}"
        short_name = self._short_name(key)
        if short_name in _VALUE_TEMPLATES:
            return escape_text(_VALUE_TEMPLATES[short_name].format(format_value(value)))
        return escape_text(f"{short_name} = {format_value(value)}")

    def describe_values(self, row: Row, keys: Sequence[str]) -> str:
        """Returns a row's values of these keys as text, such as "M = 64, L = 2"."""
        return ", ".join(self._describe_value(k, row[k]) for k in keys if row[k] is not None)

    @property
    def default_title(self) -> str:
        """The scenario's name if all files have the same one, and otherwise empty."""
        names = {reader.name for reader in self.readers}
        if len(names) > 1:
            return ""
        name = names.pop()[:_MAX_TITLE_CHARACTERS]
        title = "".join(character if character.isprintable() else " " for character in name)
        # Without LaTeX, the title is drawn with mathematics turned off and needs no escaping.
        return escape_text(title) if RC["text.usetex"] else title

"""What a caller asked to see, and the words for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import is_color_like

from aircomp_sim.core.errors import InputError, brief, checked_choice, choices
from aircomp_sim.results.pairing import file_names
from aircomp_sim.results.plots.style import RC, check_math, literal
from aircomp_sim.results.reader import Points, Receivers, ResultsReader, known_receivers
from aircomp_sim.results.report import shown
from aircomp_sim.results.summary import Row, short_names, summarise
from aircomp_sim.scenario.tables import flattened

FILE = "file"
RECEIVER = "receiver"
"""Beside the swept keys, these tell one row of a figure from another."""

_WORDS = {
    RECEIVER: "Receiver",
    "snr_db": "SNR (dB)",
    "ap_antennas": "AP antennas M",
    "device_antennas": "Device antennas N",
    "devices": "Devices K",
    "streams": "Streams L",
    "slots_per_block": "Redesign interval (slots)",
    "doppler_hz": "Doppler (Hz)",
    "design_latency_slots": "Design latency (slots)",
    "bits": "Resolution (bits)",
    "quality_factor": "Quality factor Q",
    "power_dbm": "Radiated power (dBm)",
    "lna_gain_db": "Amplifier gain (dB)",
    "delay_spread_s": "Delay spread (s)",
    "spacing_hz": "Subcarrier spacing (Hz)",
    "spacing": "Antenna spacing (wavelengths)",
}
_VALUE_WORDS = {
    "snr_db": "SNR = {} dB",
    "ap_antennas": "M = {}",
    "device_antennas": "N = {}",
    "devices": "K = {}",
    "streams": "L = {}",
    "slots_per_block": "{}-slot blocks",
    "doppler_hz": "Doppler = {} Hz",
    "quality_factor": "Q = {}",
    "power_dbm": "{} dBm",
    "lna_gain_db": "{} dB amplifiers",
}


@dataclass(frozen=True, kw_only=True)
class Request:
    """The files to draw from, and the arguments of `Results.plot`."""

    readers: Sequence[ResultsReader]
    x: str | None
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
        names = [*self.known_receivers, *self.files, *self.keys, *short_names(self.keys).values()]
        for name in self.labels.keys() - names:
            raise InputError(
                f"the label for {brief(name)} names no receiver, file or swept key: "
                f"{choices(str(name), dict.fromkeys(names))}"
            )
        for text in [self.title or "", *self.labels.values()]:
            check_math(text)
        for name, color in self.colors.items():
            known_receivers(name, self.known_receivers)
            if not is_color_like(color):
                raise InputError(f"{brief(color)} for {name} is no color that Matplotlib knows")

    @cached_property
    def files(self) -> dict[str, ResultsReader]:
        return dict(zip(file_names(self.readers), self.readers, strict=True))

    @cached_property
    def known_receivers(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.readers for name in each.names))

    @cached_property
    def keys(self) -> list[str]:
        """Those that any of the files sweeps."""
        return list(dict.fromkeys(key for each in self.readers for key in each.sweep))

    @cached_property
    def rows(self) -> list[Row]:
        """The summaries of the chosen points and receivers, each with the name of its FILE.

        A key that only other files sweep has the value that this one fixes, or None.
        """
        wanted = known_receivers(self.receiver, self.known_receivers)
        rows = []
        for file, reader in self.files.items():
            names = [name for name in wanted if name in reader.names]
            if not names:
                raise InputError(f"{reader.label} has none of the receivers {', '.join(wanted)}")
            stated = dict(flattened(reader.tables))
            fixed = {key: stated.get(key) for key in self.keys}
            fixed = {key: None if isinstance(v, list) else v for key, v in fixed.items()}
            rows += [fixed | row | {FILE: file} for row in summarise(reader, self.point, names)]
        return rows

    def reader(self, row: Row) -> ResultsReader:
        return self.files[row[FILE]]

    def without_references(self, kind: str) -> "Request":
        """For a kind of figure that has no place for them."""
        wanted = known_receivers(self.receiver, self.known_receivers)
        real = [name for name in wanted if any(name in each.receivers for each in self.readers)]
        if real != wanted and self.receiver is not None:
            raise InputError(f'the kind "{kind}" shows only receivers, and no reference')
        return replace(self, receiver=real)

    def swept_key(self, argument: str, given: str, *others: str) -> str:
        """The swept key, or one of `others`, that an argument gives in full or by its last part."""
        short = {name: key for key, name in short_names(self.keys).items()}
        return short.get(given) or checked_choice(argument, given, [*self.keys, *others])

    def moving_with(self, key: str) -> list[str]:
        """That key, and those that move together with it in every file that sweeps it."""
        axes = [axis for each in self.readers for axis in each.grid.axes if key in axis]
        return [key, *(k for k in self.keys if k != key and axes and all(k in a for a in axes))]

    def name(self, name: str) -> str:
        """A receiver or a file as the figure calls it."""
        return self.labels.get(name, literal(name))

    def _own_label(self, key: str) -> tuple[str | None, str]:
        short = short_names(self.keys).get(key, key)
        return self.labels.get(key, self.labels.get(short)), short

    def label(self, key: str) -> str:
        """A swept key, as on an axis."""
        own, short = self._own_label(key)
        return literal(_WORDS.get(short, short)) if own is None else own

    def _stating(self, key: str, value: Any) -> str:
        if key in (FILE, RECEIVER):
            return self.name(value)
        own, short = self._own_label(key)
        if own is not None:
            return f"{own} = {literal(shown(value))}"
        return literal(
            _VALUE_WORDS.get(short, "").format(shown(value)) or f"{short} = {shown(value)}"
        )

    def caption(self, row: Row, keys: Sequence[str]) -> str:
        """A row's values of these keys, in words."""
        return ", ".join(self._stating(key, row[key]) for key in keys if row[key] is not None)

    @property
    def default_title(self) -> str:
        """The scenario's name, if the files share it."""
        names = {each.name for each in self.readers}
        title = "".join(c if c.isprintable() else " " for c in names.pop()[:100])
        return "" if names else literal(title) if RC["text.usetex"] else title

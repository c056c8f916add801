"""The receivers of the study, the conditions in which they work, and the settings they may choose.

A receiver's name is its family, a hyphen and its number of RF chains, as in the scenario.
"""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from findings.publishing import ROOT

SCENARIO = "does-it-pay-site"
_TABLES = tomllib.loads((ROOT / "scenarios" / f"{SCENARIO}.toml").read_text("utf-8"))
RECEIVERS: dict[str, dict[str, Any]] = _TABLES["receivers"]

KINDS = ("digital", "shifters", "milac")
"""The kinds of receiver. Each has one family without fixed feeds, and one with them."""

CONTENDERS = ("digital-fed-4", "shifters-fed-2", "milac-fed-2")
"""The cheapest receiver of each kind where the MiLAC saves most, which is at 70 m on CDL-C."""

_PANEL_ELEMENTS = 64
_IDEAL_ADC_FJ = 20 / 2 ** (12 - 8)  # An ideal ADC counts as 12 bits, and so draws what 8 bits do.


def family_of(receiver: str) -> str:
    return receiver.rpartition("-")[0]


def kind_of(receiver: str) -> str:
    return receiver.partition("-")[0]


def chains_of(receiver: str) -> int:
    return int(receiver.rpartition("-")[2])


def _scenario_keys(receiver: str) -> dict[str, Any]:
    """Returns a receiver's table. One with a single RF chain is derived from that with two."""
    if chains_of(receiver) > 1:
        return RECEIVERS[receiver]
    size_key = "antennas" if kind_of(receiver) == "digital" else "rf_chains"
    return RECEIVERS[f"{family_of(receiver)}-2"] | {size_key: 1}


class Pilots(NamedTuple):
    """A block's length in slots, its number of pilot rounds, and the pilots' comb."""

    block_slots: int
    rounds: int
    comb: int


SLOW_PILOTS = (
    Pilots(800, 2, 1),
    Pilots(800, 2, 2),
    Pilots(800, 1, 2),
    Pilots(800, 4, 1),
    Pilots(1600, 4, 1),
)
FAST_PILOTS = (Pilots(200, 2, 2), Pilots(200, 4, 2), Pilots(100, 1, 2), Pilots(100, 2, 2))


@dataclass(frozen=True)
class Condition:
    """What a receiver is given, and cannot choose.

    Attributes:
        label: Its name in tables and figures.
        overrides: Changes to the scenario.
        receiver_keys: For a kind of receiver, changes to that receiver's table.
        target_db: The MSE per stream that every receiver must reach.
        chosen: The settings that each receiver chooses anew, in this order. `Design.alternatives`
            names them.
        pilots: The choices of pilots. The search for the best settings starts with the first.
        load: The number of means that the link must deliver in each slot and subcarrier, on
            average. One stream cannot carry a load of 1, since the pilots take time too.
        receivers: The receivers that run in it with two streams.
        one_stream_receivers: Those that run with one stream, and so for twice as long.
    """

    label: str
    overrides: Mapping[str, Any] = field(default_factory=dict)
    receiver_keys: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    target_db: float = -25.0
    chosen: tuple[str, ...] = ()
    pilots: tuple[Pilots, ...] = SLOW_PILOTS
    load: float = 1.0
    receivers: tuple[str, ...] = CONTENDERS
    one_stream_receivers: tuple[str, ...] = ()

    def starts(self, earlier: Sequence["Design"]) -> list["Design"]:
        """Returns each receiver's first settings: those among `earlier`, or else the scenario's."""
        by_name = {design.receiver: design for design in earlier}
        starts = []
        for streams, receivers in ((2, self.receivers), (1, self.one_stream_receivers)):
            for receiver in receivers:
                design = by_name.get(receiver) or Design.of_scenario(receiver)
                pilots = design.pilots if design.pilots in self.pilots else self.pilots[0]
                starts.append(replace(design, pilots=pilots, streams=streams))
        return starts


@dataclass(frozen=True)
class Design:
    """One receiver with all the settings that it may choose.

    Attributes:
        receiver: Its name. It is that in the scenario, except for those with one RF chain.
        pilots: Its block length and pilots.
        feed_rows: The number of elements in a column that a fixed feed joins, or None.
        downtilt_deg: The tilt of that feed, or None.
        order: The numbering of the ports, which decides those that a chain or a subarray gets.
        topology: The topology of its analog network, or None.
        adc_bits: The resolution of its ADCs.
        tracking_steps: The controller's steps in each block.
        streams: The number of streams that the devices send at once.
    """

    receiver: str
    pilots: Pilots
    feed_rows: int | None
    downtilt_deg: float | None
    order: str
    topology: str | None
    adc_bits: int | str
    tracking_steps: int
    streams: int = 2

    @classmethod
    def of_scenario(cls, receiver: str) -> "Design":
        """Returns the receiver as the bundled scenario has it."""
        keys = _scenario_keys(receiver)
        return cls(
            receiver=receiver,
            pilots=SLOW_PILOTS[0],
            feed_rows=keys.get("fixed_subarray", [None])[0],
            downtilt_deg=keys.get("downtilt_deg"),
            order=_TABLES["array"]["order"],
            topology=keys.get("topology"),
            adc_bits=keys["adc_bits"],
            tracking_steps=keys["tracking_steps"],
        )

    def overrides(self, condition: Condition) -> dict[str, Any]:
        """Returns the changes to the scenario that run this design alone in a condition."""
        keys = _scenario_keys(self.receiver) | {
            "fixed_subarray": self.feed_rows and [self.feed_rows, 1],
            "downtilt_deg": self.downtilt_deg,
            "topology": self.topology,
            "adc_bits": self.adc_bits,
            "tracking_steps": self.tracking_steps,
        }
        keys |= condition.receiver_keys.get(kind_of(self.receiver), {})
        keys = {name: value for name, value in keys.items() if value is not None}
        overrides = {
            "receivers": {self.receiver: keys},
            "array.order": self.order,
            "run.slots_per_block": self.pilots.block_slots,
            "system.streams": self.streams,
            "run.data_slots": round(condition.load * self.pilots.block_slots / self.streams),
            "csi.rounds": self.pilots.rounds,
            "csi.comb": self.pilots.comb,
        }
        if self.adc_bits == "ideal":
            overrides["consumption.adc_fj"] = _IDEAL_ADC_FJ
        return overrides | dict(condition.overrides)

    def alternatives(self, setting: str, condition: Condition) -> Iterator["Design"]:
        """Yields the designs that differ from this one at most in one setting.

        Args:
            setting: "tilt", "feed", "network", "pilots", "adc" or "steps".
            condition: The condition, which offers the pilots.
        """
        kind = kind_of(self.receiver)
        is_fed = self.feed_rows is not None
        if setting == "tilt" and is_fed:
            yield from (replace(self, downtilt_deg=tilt) for tilt in (3, 6, 9, 12))
        if setting == "feed" and is_fed:
            # A digital receiver uses only the first ports, which should lie side by side.
            order = "rows" if kind == "digital" else self.order
            for rows in (8, 4, 2):
                if rows * chains_of(self.receiver) <= _PANEL_ELEMENTS:
                    yield replace(self, feed_rows=rows, order=order)
        if setting == "network" and kind == "shifters":
            choices = [("subarrays", "columns"), ("subarrays", "rows")]
            if is_fed:
                choices.append(("full", "columns"))
            yield from (replace(self, topology=each, order=order) for each, order in choices)
        if setting == "network" and kind == "milac" and is_fed:
            yield from (replace(self, topology=topology) for topology in ("stem", "full"))
        if setting == "pilots":
            yield from (replace(self, pilots=pilots) for pilots in condition.pilots)
        if setting == "adc" and self.adc_bits != "ideal":
            yield from (replace(self, adc_bits=bits) for bits in (6, 8, 10))
        if setting == "steps":
            yield from (replace(self, tracking_steps=steps) for steps in (4, 16))

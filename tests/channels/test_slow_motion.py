"""Long spans give the same channel as the model that they are read from."""

import numpy as np
import pytest
from support import scenario, sizes, slow_except

from aircomp_sim.scenario.scenario import plan_of

BAND = {"ofdm.subcarriers": 16, "ofdm.spacing_hz": 5e5, "ofdm.cyclic_prefix_s": 5e-6}


@pytest.mark.parametrize(
    "settings",
    slow_except(
        [
            {"channel.doppler_hz": 2, "run.slots_per_block": 100},
            {"channel.doppler_hz": 50, "run.slots_per_block": 1},
            {"channel.doppler_hz": 60, "run.slots_per_block": 20} | sizes(20, 4, 64, 2),
            {"channel.doppler_hz": 1e-4, "run.slots_per_block": 1000} | sizes(8, 2, 32, 2),
            {"channel.doppler_hz": 1, "run.slots_per_block": 300, "channel.model": "cdl"} | BAND,
        ],
        0,
    ),
)
def test_every_slot_agrees_with_the_model(settings):
    point = plan_of(scenario(settings | {"run.slot_seconds": 2e-5})).points[0]
    model = point.channel.build(point.link_parameters, {})
    channel = point.build_channel({})
    assert type(channel) is not type(model)
    length = point.run.slots_per_block
    for block in (-7, -1, 0, 3, 40, 249, 250, 20_000):
        for slots in (1, 2, length):
            spans = (
                each.read_slots(block, block * length, block * length + slots)
                for each in (channel, model)
            )
            found, expected = (span.interpolate(span.nodes) for span in spans)
            np.testing.assert_allclose(found, expected, atol=1e-9)

"""The frame's closed-form counts, against the slots that the event simulation really uses."""

from itertools import pairwise

import numpy as np
import pytest
from support import length, run, scenario, sizes

import aircomp_sim as ac
from aircomp_sim.scenario.scenario import plan_of

CHOICES = [
    [{}, {"csi.estimator": "ls"}, {"csi.estimator": "ls", "csi.scan_every_blocks": 3}],
    [{"timing.design_latency_slots": slots} for slots in (0, 0, 3, 11, 30, 37, 64)],
    [
        {},
        {"downlink.precoders": "reciprocity"},
        {"downlink.precoders": "feedback", "downlink.feedback_bits": 4},
    ],
    [{}, {}, {"run.data_slots": 1}, {"run.data_slots": 17}, {"run.data_slots": 1000}],
]
REASONS = "is too short|would run into the next block|must be under one block"


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 100))]
)
@pytest.mark.filterwarnings("ignore::aircomp_sim.InputWarning")
def test_the_frame_knows_which_slots_carry_data(seed):
    rng = np.random.default_rng(seed)
    settings = sizes(2, 1, 3, 1) | length(8, 30) | {"record.events": True}
    settings["receivers"] = {"milac": {"solver": "inversion"}}
    for options in CHOICES:
        settings |= rng.choice(options)
    try:
        results = run(settings)
    except ac.InputError:
        with pytest.raises(ac.InputError, match=REASONS):
            scenario(settings)
        return
    frame = plan_of(scenario(settings)).points[0].receivers[0].frame
    errors = results["points/0/receivers/milac/squared_error"][:]
    is_data = np.pad(np.isfinite(errors), ((0, 0), (0, 30 - errors.shape[1]))).ravel()
    assert list(map(frame.data_slots_before, range(241))) == [0, *np.cumsum(is_data)]

    kinds = results["points/0/events/kind"][:]
    applied = results["points/0/events/slot_index"][:][kinds == "design_applied"]
    for block, (start, stop) in enumerate(pairwise(applied)):
        slots = [slot for interval in frame.data_intervals(block) for slot in range(*interval)]
        assert slots == (start + np.flatnonzero(is_data[start:stop])).tolist()

import numpy as np
import pytest
from support import RECORD, gaussian, mse, run, transfer

import aircomp_sim as ac

H = gaussian(0, 2, 3, 6, 2)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("receiver", "keys"),
    [
        ("milac", {"part": "varactor", "bits": 4}),
        ("milac", {"part": "varactor", "topology": "stem", "rf_chains": 3, "lna_gain_db": 10}),
        ("milac", {"gain": "auto", "component_tolerance": 0.1, "calibrated": True}),
        ("hybrid", {"bits": 2, "topology": "subarrays", "thermal_noise": True}),
        ("digital", {"adc_bits": 2, "rf_noise_db": 3}),
    ],
)
def test_a_design_is_the_one_that_a_run_makes_and_measures(receiver, keys):
    link = {"channel.values": H, "run.blocks": 2, "system.noise_variance": 0.5}
    results = run(RECORD | link | {"receivers": {receiver: keys}})
    assert results.validate().passed
    found = ac.design(H, 2, 10.0, 0.5, receiver, seed=1, **keys)
    np.testing.assert_allclose(found.mse, results.mse_analytic[0, 0])
    for name in ("aggregation", "precoders", "admittance", "setting", "analog", "baseband"):
        if (path := f"points/0/receivers/{receiver}/{name}") in results:
            np.testing.assert_allclose(getattr(found, name), results[path])


def test_the_circuit_gives_the_aggregation_and_its_losses_cost():
    found = ac.design(H[0], 2, 10.0, 0.5, gain="matrix", part="varactor", bits=2, carrier_hz=2.4e9)
    F = found.baseband @ transfer(found.admittance, 50.0, 2)
    np.testing.assert_allclose(F, found.aggregation, atol=1e-9)
    assert len(np.unique(found.setting[np.isfinite(found.setting)].round(18))) <= 4
    assert (
        found.mse
        > mse(F, found.precoders, H[0], 0.5)
        > ac.design(H[0], 2, 10.0, 0.5, "digital").mse
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bit": 4}, "did you mean bits"),
        ({"bits": 0}, "^bits = 0: must be"),
        ({"series_resistance_ohm": 2}, 'without part = "varactor"'),
        ({"receiver": "digital", "bits": 4}, "no key of a digital receiver"),
        ({"stuck_open": 0.1}, "needs calibrated=True"),
    ],
)
def test_keys_are_checked_as_in_a_scenario(keys, words):
    with pytest.raises(ac.InputError, match=words):
        ac.design(H, 2, 10.0, 0.5, **keys)

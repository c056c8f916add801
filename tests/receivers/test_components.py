import tomllib

import numpy as np
import pytest
from support import RECORD, assert_audit_passes, assert_mean, length, run, scenario

import aircomp_sim as ac

VARACTOR = {"part": "varactor", "bits": 3, "topology": "stem", "gain": "auto"}
GROUP = "points/0/receivers/milac"


def keys_in_force(keys, overrides=None):
    text = scenario({"receivers.milac": keys} | (overrides or {})).to_toml()
    return tomllib.loads(text)["receivers"]["milac"]


def test_the_recorded_capacitances_give_the_recorded_admittances():
    keys = VARACTOR | {"component_tolerance": 0.1, "stuck_open": 0.2, "redraw_parts": True}
    results = run(RECORD | length(12, 100) | {"receivers.milac": keys, "system.carrier_hz": 2.4e9})
    setting, C, Y = (results[f"{GROUP}/{n}"][:] for n in ("setting", "capacitance", "admittance"))
    steps = (setting[np.isfinite(setting)] - 0.35e-12) / (2.85e-12 / 7)
    np.testing.assert_allclose(steps, np.clip(np.rint(steps), 0, 7), atol=1e-9)

    s, present = 2j * np.pi * 2.4e9, C > 0
    parts = -Y
    parts[:, np.arange(8), np.arange(8)] = Y.sum(2)
    wanted = 1 / (s * 6e-9) + 1 / (1 + s * 0.7e-9 + 1 / (s * C[present]))
    np.testing.assert_allclose(parts[present], wanted, atol=1e-12)
    np.testing.assert_allclose(parts[~present], 0, atol=1e-12)

    factors = (C / setting)[np.triu(np.isfinite(setting))]
    assert len(factors) == 12 * results.attributes(GROUP)["tunable_components"]
    assert_mean(factors == 0, 0.2)
    assert_mean((factors[factors > 0] - 1) ** 2, 0.1**2)
    assert results.validate()


def test_a_susceptances_setting_is_in_siemens():
    results = run(RECORD | {"receivers.milac": {"bits": 4, "z0": 75.0}} | length(1, 1))
    setting, Y = results[f"{GROUP}/setting"][0], results[f"{GROUP}/admittance"][0]
    np.testing.assert_allclose(
        setting, np.diag(Y.imag.sum(1) + Y.imag.diagonal()) - Y.imag, atol=1e-15
    )


def test_the_default_varactor_is_the_same_at_any_carrier():
    results = run(
        {"receivers.milac": VARACTOR | {"tuning": "round"}, "sweep.system.carrier_hz": [1e8, 28e9]}
    )
    np.testing.assert_allclose(*results.mse_analytic, rtol=1e-9)
    keys = keys_in_force(VARACTOR, {"system.carrier_hz": 4.8e9})
    assert (keys["parallel_inductance_nh"], keys["series_resistance_ohm"]) == (3.0, 1.0)


def test_only_a_varactors_losses_add_noise_by_default():
    assert keys_in_force(VARACTOR)["thermal_noise"] is True
    assert keys_in_force(VARACTOR | {"thermal_noise": False})["thermal_noise"] is False
    assert keys_in_force({"quality_factor": 50})["thermal_noise"] is False
    for kind in ("milac", "digital", "hybrid"):
        assert scenario({f"receivers.{kind}.thermal_noise": False}).to_toml()


def test_a_sweep_over_the_kind_of_part_repeats_from_its_stored_scenario():
    swept = {"sweep.receivers.milac.part": ["susceptance", "varactor"]}
    results = run({"receivers.milac.quality_factor": 50} | swept | length(1, 5))
    again = ac.simulate(tomllib.loads(results.scenario), workers=1)
    np.testing.assert_array_equal(again.mse_empirical, results.mse_empirical)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (VARACTOR | {"quality_factor": 50}, 'no effect without part = "susceptance"'),
        ({"series_resistance_ohm": 2}, 'no effect without part = "varactor"'),
        (VARACTOR | {"min_capacitance_pf": 5}, "must be below max_capacitance_pf"),
        (VARACTOR | {"series_resistance_ohm": 0, "max_capacitance_pf": 20}, "a short circuit"),
        ({"type": "digital", "lna_gain_db": 20}, 'no effect with type = "digital"'),
    ],
)
def test_keys_that_do_not_fit_the_part_are_refused(keys, message):
    with pytest.raises(ac.InputError, match=message):
        scenario({"receivers.rx": keys})


@pytest.mark.parametrize("keys", [VARACTOR | {"thermal_noise": False}, {"lna_gain_db": 12}])
def test_the_audit_passes(keys):
    run(RECORD | {"receivers.milac": keys}, "out.h5")
    assert_audit_passes("out.h5")

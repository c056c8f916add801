import tomllib

import pytest

import aircomp_sim as ac

OF_STUDIES = ("does-it-pay", "hardware", "paper", "pilot", "wideband")
OF_STUDIES += ("interference", "oscillators", "sensor-network")
"""The scenarios behind the findings, which take longer than those that users start from."""


def marked(name):
    return pytest.param(name, marks=[pytest.mark.slow] if name.startswith(OF_STUDIES) else [])


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", list(map(marked, ac.scenarios())))
def test_every_bundled_scenario_runs_validates_and_plots_at_a_small_size(name):
    full = ac.Scenario(name)
    tables = tomllib.loads(full.to_toml())
    small = {
        f"sweep.{key}": steps[:1] + steps[-1:] for key, steps in tables.get("sweep", {}).items()
    }
    small["run.blocks"] = 2
    if name == "hardware-size":
        small["sweep.system.ap_antennas"] = [6, 8]
    if name in ("hardware", "hardware-parts"):
        small["system.ap_antennas"] = 8
    if name.startswith("hardware"):
        small |= {"system.devices": 3, "run.slots_per_block": 100}
    if name.startswith("wideband"):
        small |= {"ofdm.subcarriers": 2, "system.devices": 3, "system.ap_antennas": 16}
        small["run.blocks"] = 1
    if name == "does-it-pay-site":
        small |= {"system.devices": 2, "ofdm.subcarriers": 2, "array.shape": [8, 2]}
        small |= {"run.slots_per_block": 100, "run.data_slots": 20}
        kept = ("digital-fed-2", "shifters-fed-2", "milac-fed-2")
        tables["receivers"] = small["receivers"] = {
            each: tables["receivers"][each] for each in kept
        }
    elif name.startswith("does-it-pay"):
        small |= {"system.devices": 2, "run.slots_per_block": 40, "run.blocks": 1}
        small |= {"sweep.receivers.*.adc_bits": [4], "timing": None}
        kept = ("digital-4", "subarrays-3", "stem-2", "hybrid-amplified-2")
        tables["receivers"] = small["receivers"] = {
            each: tables["receivers"][each] for each in kept
        }
    if name == "does-it-pay-real":
        small |= {"array.shape": [2, 4], "array.order": "columns", "ofdm.subcarriers": 2}
    for receiver, keys in tables["receivers"].items():
        if "max_iterations" in keys:
            small[f"receivers.{receiver}.max_iterations"] = min(keys["max_iterations"], 2)
    results = ac.simulate(ac.Scenario(full, small), workers=1)
    assert results.validate()
    assert results.plot("f.svg").get_suptitle().split() == full.name.split()

"""Opens a log as a run does, and compares what its devices would send."""

import tomllib
from pathlib import Path

import numpy as np
from support import CHEAP

import aircomp_sim as ac
from aircomp_sim.scenario.scenario import plan_of

LONG_KEYS = {"device_column": "site", "sample_column": "time", "value_column": "value"}
SYSTEM = {"device_antennas": 1, "ap_antennas": 4, "streams": 1}


def scenario(path="log", **keys):
    axes = {} if "device_column" in keys else {"axes": ["sample", "device"]}
    return ac.Scenario({"system": SYSTEM, "data": {"path": path} | axes | keys} | CHEAP)


def assert_read(expected, content=None, says=None, **keys):
    """The devices send exactly these samples, with a warning that `says` so, or with none."""
    if content is not None:
        Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
    plan = plan_of(scenario(**keys))
    samples = plan.data_files[0].samples
    about_reading = [each for each in plan.warnings() if "devices' means differ" not in each]
    said = " ".join(about_reading)
    assert all(word in said for word in says) if says else not said, said
    if expected is not None:
        sent = samples._read(0, samples.count).T
        np.testing.assert_allclose(sent, expected, rtol=1e-14, strict=False)
        assert sent.shape == np.shape(expected)


def ask_info(content):
    """Returns what `info` prints about this log, and the keys that it advises."""
    Path("log").write_text(content, encoding="utf-8")
    text = ac.info("log")
    return text, tomllib.loads(text[text.index("\n[data]\n") :])["data"]

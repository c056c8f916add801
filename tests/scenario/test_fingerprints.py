"""A run is extended with the same registered function, and with no other."""

import functools
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from support import CHEAP, run

import aircomp_sim as ac


def draw(rng, shape, scale=1.0):
    return scale * rng.standard_normal(shape)


class Model:
    def __init__(self, scale):
        self.settings, self.lock = {"scale": np.array([scale])}, threading.Lock()

    def __call__(self, rng, shape):
        return draw(rng, shape, self.settings["scale"])

    def method(self, rng, shape):
        return self(rng, shape)


def typed_in(source):
    exec(source, names := {})
    return names["f"]


KINDS = {
    "partial": lambda scale: functools.partial(draw, scale=scale),
    "partial of a closure": lambda scale: functools.partial(lambda r, s: draw(r, s, scale)),
    "closure": lambda scale: lambda rng, shape: draw(rng, shape, scale),
    "default": lambda scale: lambda rng, shape, s=scale: draw(rng, shape, s),
    "object": Model,
    "method": lambda scale: Model(scale).method,
    "constant": lambda scale: typed_in(f"f = lambda r, s: {scale} * r.standard_normal(s)"),
    "global": lambda scale: typed_in(f"G = {scale}\nf = lambda r, s: G * r.standard_normal(s)"),
    "helper": lambda scale: typed_in(
        f"import functools\n@functools.cache\ndef g(): return {scale}\n"
        "f = lambda r, s: g() * r.standard_normal(s)"
    ),
}


def extend(blocks, function=None):
    if function:
        ac.register_channel("own", function)
    return run(CHEAP | {"channel.model": "own", "run.blocks": blocks}, "out.h5")


@pytest.mark.parametrize("kind", KINDS)
def test_only_an_equal_function_extends_a_run(kind):
    extend(1, KINDS[kind](1.0))
    with pytest.raises(ac.InputError, match="the registered functions"):
        extend(2, KINDS[kind](2.0))
    assert extend(2, KINDS[kind](1.0)).mse_empirical.shape == (1, 1, 2)


def test_a_users_change_to_an_object_counts_and_its_own_bookkeeping_does_not():
    calls, model = [], Model(1.0)
    extend(1, lambda rng, shape: calls.append(1) or model(rng, shape))
    extend(2)
    extend(3)
    model.settings["scale"][0] = 2
    with pytest.raises(ac.InputError, match="the registered functions"):
        extend(4)


def test_two_receivers_cannot_swap_their_functions():
    def first(*problem):
        return ac.design(*problem, "digital")

    def second(*problem):
        return ac.design(*problem, "digital", "centroid")

    def go(blocks, a, b):
        ac.register_receiver("a", a)
        ac.register_receiver("b", b)
        run({"receivers": {"a": {}, "b": {}}, "run.blocks": blocks}, "out.h5")

    go(1, first, second)
    with pytest.raises(ac.InputError, match="the registered functions"):
        go(2, second, first)


SCRIPT = """
import dataclasses, enum, functools, logging, pathlib, numba, numpy as np, scipy.stats
from aircomp_sim.core.fingerprints import fingerprint
log, Kind = logging.getLogger("mine"), enum.Enum("Kind", "A B")
fast = numba.njit(lambda x: x)
@dataclasses.dataclass
class Model:
    names: frozenset = frozenset("abcdef")
    def __call__(self, rng, shape, *extra):
        log.info(fast(1), Kind.A, {"x", "y", "z"}, self)
print(fingerprint(functools.partial(Model(), pathlib.Path("h"), np.random.default_rng(1),
    scipy.stats.rice(2), np.eye(3), np.linalg.svd)))
"""


@pytest.mark.slow
def test_another_process_finds_the_same_fingerprint(monkeypatch):
    Path("script.py").write_text(SCRIPT)
    found = set()
    for seed in "12":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        found.add(subprocess.check_output([sys.executable, "script.py"]))
    assert len(found) == 1

"""Functions that the air can compute: one step at each device, the mean, and one step after it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aircomp_sim.aggregation.inputs import numbers
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError, checked_choice
from aircomp_sim.payload.samples import Numbers, Samples, batches, normalised

Step = Callable[[Numbers], Numbers]

_TIE = 1e-12


def _same(values: Numbers) -> Numbers:
    return values


@dataclass(frozen=True)
class Prepared:
    """A function of one X, ready to be sent.

    Attributes:
        samples: What the devices have after their step.
        shape: That of one device's samples.
        after: The step after the mean, entry by entry.
        slope: The factor that `after` applies; NaN unless the whole function is linear.
        own_after: The caller's own step, which takes the whole mean.
    """

    samples: Samples
    shape: tuple[int, ...]
    after: Step
    slope: float = np.nan
    own_after: Step | None = None


def _place(name: str, X: Numbers, device: int, sample: int) -> str:
    index = (device, *np.unravel_index(sample, X.shape[1:]))
    return f"{name}[{', '.join(map(str, index))}]"


def _samples(X: Numbers, weights: Real, before: Step = _same, name: str = "X") -> Samples:
    """`before` works entry by entry, so it takes a batch at a time."""
    flat = X.reshape(len(X), -1)
    double = complex if np.iscomplexobj(X) else float

    def read(first: int, stop: int) -> Numbers:
        with np.errstate(over="ignore"):
            return before(flat[:, first:stop].astype(double, copy=False))

    return Samples(read, flat.shape[1], normalised(weights), lambda *at: _place(name, X, *at))


def _check_domain(X: Numbers, function: str, domain: str, holds: Step) -> None:
    if np.iscomplexobj(X):
        raise InputError(f"X is complex, but {function} takes real numbers")
    flat = X.reshape(len(X), -1)
    for first, stop in batches(0, flat.shape[1], len(X)):
        for device, sample in np.argwhere(~holds(flat[:, first:stop]))[:1].tolist():
            place = _place("X", X, device, first + sample)
            value = flat[device, first + sample]
            raise InputError(f"{place} is {value}: for {function} it must be {domain}")


def _mean(X: Numbers, weights: Real) -> Prepared:
    return Prepared(_samples(X, weights), X.shape[1:], _same, 1.0)


def _sum(X: Numbers, weights: Real) -> Prepared:
    total = float(weights.sum())
    return Prepared(_samples(X, weights), X.shape[1:], lambda mean: total * mean, total)


def _geometric_mean(X: Numbers, weights: Real) -> Prepared:
    _check_domain(X, "geometric_mean", "finite and above 0", lambda x: np.isfinite(x) & (x > 0))
    return Prepared(_samples(X, weights, np.log), X.shape[1:], np.exp)


def _norm(X: Numbers, weights: Real) -> Prepared:
    """Noise can make the sum of squares negative, which counts as 0."""
    plain = _samples(X, weights)
    total = weights.sum()
    unit = plain.bound or 1.0  # in which no square overflows or vanishes
    squares = _samples(X, weights, lambda x: np.abs(x / unit) ** 2)
    return Prepared(squares, X.shape[1:], lambda mean: unit * np.sqrt(total * np.maximum(mean, 0)))


def _majority(X: Numbers, weights: Real) -> Prepared:
    """With equal weights the count of votes is a whole number, so a tie can be told from noise."""
    if X.dtype.kind in "bu":
        raise InputError(
            f"X is {X.dtype}, but majority counts signs, and 0 abstains: give votes as +1 and -1"
        )
    _check_domain(X, "majority", "finite", np.isfinite)
    voters = weights[weights > 0]
    tie = 0.5 / len(voters) if np.ptp(voters) == 0 else _TIE
    return Prepared(
        _samples(X, weights, np.sign),
        X.shape[1:],
        lambda mean: np.where(np.abs(mean) < tie, 0.0, np.sign(mean)),
    )


def _own(X: Numbers, weights: Real, before: Step, after: Step) -> Prepared:
    """Each device applies `before` to a copy of its own array."""
    _samples(X, weights)  # refuses NaN where the caller put it
    with np.errstate(all="ignore"):
        stepped = numbers("before(X)", [before(np.array(each)) for each in X])
    if not stepped.size:
        raise InputError(f"before(X) has the shape {stepped.shape}: there is nothing to send")
    return Prepared(
        _samples(stepped, weights, name="before(X)"), stepped.shape[1:], _same, own_after=after
    )


_BUILT_IN = {
    "mean": _mean,
    "sum": _sum,
    "geometric_mean": _geometric_mean,
    "norm": _norm,
    "majority": _majority,
}


def prepared(function: str | tuple[Step, Step], X: Numbers, weights: Real) -> Prepared:
    """Raises InputError, with the index, for an entry outside the function's domain."""
    if isinstance(function, tuple | list) and len(function) == 2 and all(map(callable, function)):
        return _own(X, weights, *function)
    if not isinstance(function, str):
        raise InputError(
            f"function must be {', '.join(_BUILT_IN)}, or a pair (before, after) of callables"
        )
    return _BUILT_IN[checked_choice("function", function, _BUILT_IN)](X, weights)

"""The functions that `Link` can compute over the air.

Each is a nomographic function ψ(Σ w_k φ(x_k)) with Σ w_k = 1. The devices apply the pre-processing
φ, the channel forms the weighted mean, and the access point applies the post-processing ψ.

Throughout this module, X is `[device, ...]`, and `weights` is `[device]` and need not sum to 1.
Any `scaling` applies to the pre-processed values φ(x_k), since those are what is sent.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aircomp_sim.aggregation.inputs import as_numeric_array
from aircomp_sim.core.arrays import Real
from aircomp_sim.core.errors import InputError, parse_choice
from aircomp_sim.payload.samples import Numbers, Samples, normalise_weights, split_into_batches
from aircomp_sim.payload.scaling import ScaledSamples, Scaling

ArrayFunction = Callable[[Numbers], Numbers]
"""A pre-processing or post-processing function."""

_TIE_TOLERANCE = 1e-12  # with unequal weights, a mean vote of a smaller magnitude is a tie


def _identity(values: Numbers) -> Numbers:
    return values


@dataclass(frozen=True)
class Computation:
    """A function together with its input X, ready to be sent over the air.

    Attributes:
        samples: The devices' data after the pre-processing.
        shape: The shape of one device's pre-processed data.
        postprocess: The post-processing of a built-in function. It works entry by entry.
        linear_factor: The factor by which `postprocess` multiplies the mean, and so its error. It
            is NaN unless the whole function is linear.
        user_postprocess: The caller's own post-processing, which takes the whole mean at once.
    """

    samples: Samples
    shape: tuple[int, ...]
    postprocess: ArrayFunction
    linear_factor: float = np.nan
    user_postprocess: ArrayFunction | None = None

    def allocate_result(self, X: Numbers) -> Numbers:
        """Returns an uninitialised array `[sample]` with the precision of X, but at least single.

        The precision is double if X holds integers, or if the caller's own post-processing follows.
        """
        if self.user_postprocess or X.dtype.kind not in "fc":
            real_dtype = np.dtype(float)
        else:
            real_dtype = np.finfo(np.result_type(X.dtype, "f4")).dtype
        dtype = real_dtype if self.samples.is_real else np.result_type(real_dtype, 1j)
        return np.empty(self.samples.count, dtype)

    def compute_exact(self, X: Numbers) -> Numbers:
        """Returns the error-free result `[sample]`, before the caller's own post-processing."""
        samples = self.samples
        exact = self.allocate_result(X)
        for first, stop in split_into_batches(0, samples.count, len(samples.weights)):
            exact[first:stop] = self.postprocess(samples.weighted_mean(first, stop))
        return exact


def _format_entry(name: str, X: Numbers, device: int, sample: int) -> str:
    """Returns a label such as "X[1, 2, 3]" for a device's sample, for use in an error message."""
    index = (device, *np.unravel_index(sample, X.shape[1:]))
    return f"{name}[{', '.join(map(str, index))}]"


def _make_samples(
    X: Numbers,
    weights: Real,
    scaling: Scaling | None = None,
    preprocess: ArrayFunction = _identity,
    name: str = "X",
) -> Samples:
    """Returns the pre-processed X as `Samples`, or raises InputError if an entry is not finite.

    `preprocess` must work entry by entry, because it gets one batch of samples at a time. `name` is
    what error messages call the array.
    """
    flat = X.reshape(len(X), -1)
    double_dtype = complex if np.iscomplexobj(X) else float

    def read(first: int, stop: int) -> Numbers:
        with np.errstate(over="ignore"):
            return preprocess(flat[:, first:stop].astype(double_dtype, copy=False))

    def format_entry(device: int, sample: int) -> str:
        return _format_entry(name, X, device, sample)

    arguments = (read, flat.shape[1], normalise_weights(weights), format_entry)
    return ScaledSamples(scaling, *arguments) if scaling else Samples(*arguments)


def _check_domain(X: Numbers, function: str, domain: str, is_valid: ArrayFunction) -> None:
    """Raises InputError if X is complex, or has an entry for which `is_valid` is false.

    The message names the `function`, and describes the valid entries with the words in `domain`.
    """
    if np.iscomplexobj(X):
        raise InputError(f"X is complex, but {function} takes real numbers")
    flat = X.reshape(len(X), -1)
    for first, stop in split_into_batches(0, flat.shape[1], len(X)):
        invalid = np.argwhere(~is_valid(flat[:, first:stop]))
        if len(invalid):
            device, offset = invalid[0].tolist()
            entry = _format_entry("X", X, device, first + offset)
            value = flat[device, first + offset]
            raise InputError(f"{entry} is {value}: for {function} it must be {domain}")


def _prepare_mean(X: Numbers, weights: Real, scaling: Scaling | None) -> Computation:
    """Prepares the weighted mean Σ w x / Σ w."""
    return Computation(
        _make_samples(X, weights, scaling), X.shape[1:], _identity, linear_factor=1.0
    )


def _prepare_sum(X: Numbers, weights: Real, scaling: Scaling | None) -> Computation:
    """Prepares the weighted sum Σ w x."""
    total_weight = float(weights.sum())
    samples = _make_samples(X, weights, scaling)
    return Computation(
        samples, X.shape[1:], lambda mean: total_weight * mean, linear_factor=total_weight
    )


def _prepare_geometric_mean(X: Numbers, weights: Real, scaling: Scaling | None) -> Computation:
    """Prepares the weighted geometric mean exp(Σ w log x / Σ w)."""
    _check_domain(X, "geometric_mean", "finite and above 0", lambda x: np.isfinite(x) & (x > 0))
    return Computation(_make_samples(X, weights, scaling, np.log), X.shape[1:], np.exp)


def _prepare_norm(X: Numbers, weights: Real, scaling: Scaling | None) -> Computation:
    """Prepares the weighted norm √(Σ w |x|²). A sum that noise makes negative counts as 0."""
    bound = _make_samples(X, weights).bound or 1.0  # in this unit, no square over- or underflows
    unit = 1.0 if scaling else bound  # With a known scale, the bound must not be exchanged.
    total_weight = weights.sum()
    squares = _make_samples(X, weights, scaling, lambda x: np.abs(x / unit) ** 2, "the square of X")
    return Computation(
        squares, X.shape[1:], lambda mean: unit * np.sqrt(total_weight * np.maximum(mean, 0))
    )


def _prepare_majority(X: Numbers, weights: Real, scaling: Scaling | None) -> Computation:
    """Prepares the majority vote sign(Σ w sign x).

    With equal weights the sum of the votes is a whole number. A tie can then be told from noise, so
    any sum below half a vote gives 0.
    """
    if X.dtype.kind in "bu":
        raise InputError(
            f"X is {X.dtype}, but majority counts signs, and 0 abstains: give votes as +1 and -1"
        )
    _check_domain(X, "majority", "finite", np.isfinite)
    voter_weights = weights[weights > 0]
    has_equal_weights = np.ptp(voter_weights) == 0
    tie_threshold = 0.5 / len(voter_weights) if has_equal_weights else _TIE_TOLERANCE
    return Computation(
        _make_samples(X, weights, scaling, np.sign),
        X.shape[1:],
        lambda mean: np.where(np.abs(mean) < tie_threshold, 0.0, np.sign(mean)),
    )


def _prepare_user_function(
    X: Numbers, weights: Real, scaling: Scaling | None, before: ArrayFunction, after: ArrayFunction
) -> Computation:
    """Prepares after(the weighted mean of before(X[k])). `before` gets a copy of each X[k]."""
    _make_samples(X, weights)  # reports a NaN at its index in X, before `before` can move it
    with np.errstate(all="ignore"):
        preprocessed = as_numeric_array("before(X)", [before(np.array(row)) for row in X])
    if not preprocessed.size:
        raise InputError(f"before(X) has the shape {preprocessed.shape}: there is nothing to send")
    samples = _make_samples(preprocessed, weights, scaling, name="before(X)")
    return Computation(samples, preprocessed.shape[1:], _identity, user_postprocess=after)


_BUILT_IN_FUNCTIONS = {
    "mean": _prepare_mean,
    "sum": _prepare_sum,
    "geometric_mean": _prepare_geometric_mean,
    "norm": _prepare_norm,
    "majority": _prepare_majority,
}


def prepare_computation(
    function: str | tuple[ArrayFunction, ArrayFunction],
    X: Numbers,
    weights: Real,
    scaling: Scaling | None = None,
) -> Computation:
    """Prepares a built-in function, given by name, or the caller's pair (before, after).

    Raises:
        InputError: If the function is unknown, or if an entry of X is outside its domain. The
            message gives that entry's index.
    """
    if isinstance(function, tuple | list) and len(function) == 2 and all(map(callable, function)):
        return _prepare_user_function(X, weights, scaling, *function)
    if not isinstance(function, str):
        names = ", ".join(_BUILT_IN_FUNCTIONS)
        raise InputError(f"function must be {names}, or a pair (before, after) of callables")
    name = parse_choice("function", function, _BUILT_IN_FUNCTIONS)
    return _BUILT_IN_FUNCTIONS[name](X, weights, scaling)

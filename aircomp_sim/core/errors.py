"""The package's exceptions and its warning, and helpers that format their messages."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType

_PIP_PACKAGES = {
    "skrf": "scikit-rf",
    "distributed": '"dask[distributed]"',
    "cvxpy": "cvxpy clarabel",
}
"""The arguments of `pip install` for the modules whose package has a different name."""


class InputError(ValueError):
    """A scenario, an argument or a file cannot be used.

    The message names the cause, and usually the remedy. This is a subclass of `ValueError`.

    Examples:
        >>> import aircomp_sim as ac
        >>> try:
        ...     ac.Scenario("quickstart", {"system.devices": 0})
        ... except ac.InputError as error:
        ...     print("system.devices" in str(error))
        True
    """


class RunError(RuntimeError):
    """A run could not finish, although its input was valid.

    Typical causes are a full disk, a worker process that died, and an error in a user's own channel
    model or receiver. If the run has an output file, its finished chunks are kept, and the same
    call resumes it. This is a subclass of `RuntimeError`.

    Examples:
        Fall back on a single process if a run fails, as it may when memory runs out:

        >>> import aircomp_sim as ac
        >>> def simulate_with_retry(scenario, output):
        ...     try:
        ...         return ac.simulate(scenario, output)
        ...     except ac.RunError:
        ...         return ac.simulate(scenario, output, workers=1)  # resumes the run
    """


class InputWarning(UserWarning):
    """The input can be used, but the results may not mean what they seem to.

    This is a subclass of `UserWarning`, so Python's warning filters can silence it or turn it into
    an error.

    Examples:
        An OFDM link with a frequency-flat channel is allowed, but is probably not what was meant.
        With this filter, the warning stops the run before it starts:

        >>> import warnings
        >>> import aircomp_sim as ac
        >>> scenario = ac.Scenario("quickstart", {"ofdm.subcarriers": 4})
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", ac.InputWarning)
        ...     try:
        ...         ac.simulate(scenario, workers=1)
        ...     except ac.InputWarning as warning:
        ...         print("flat" in str(warning))
        True
    """


def suggest_name(name: str, known_names: Iterable[str]) -> str:
    """Returns "did you mean X? " for the known name X closest to `name`, or "" if none is close."""
    by_lowercase = {known.lower(): known for known in known_names}
    matches = difflib.get_close_matches(name.lower()[:200], by_lowercase, n=1)
    return f"did you mean {by_lowercase[matches[0]]}? " if matches else ""


def describe_choices(name: str, allowed: Iterable[str]) -> str:
    """Returns a list of the allowed names for a message, after a suggestion for the given name."""
    allowed_names = list(allowed)
    return f"{suggest_name(name, allowed_names)}Allowed: {', '.join(allowed_names)}"


def short_repr(value: object, limit: int = 80) -> str:
    """Returns the `repr` of a value for a message, shortened to at most `limit` characters."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def format_count(number: int, noun: str) -> str:
    """Returns the number followed by the noun, in the singular or the plural.

    >>> format_count(1, "slot"), format_count(2, "slot")
    ('1 slot', '2 slots')
    """
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def import_extra(module: str, extra: str) -> ModuleType:
    """Imports an optional dependency, or raises InputError with advice on how to install it.

    The advice never has pip look up this project by name: it is not on PyPI, so pip could find a
    stranger's package there.

    Args:
        module: The module to import.
        extra: The extra of aircomp-sim that installs the module.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        top_level = module.partition(".")[0]
        packages = _PIP_PACKAGES.get(top_level, top_level)
        raise InputError(
            f"this needs {module}: run pip install {packages} in this environment, or "
            f'pip install ".[{extra}]" in the source folder of aircomp-sim'
        ) from error


def parse_choice(name: str, value: object, allowed: Iterable[str]) -> str:
    """Returns the entry of `allowed` that equals `value`, ignoring letter case.

    Raises:
        InputError: If there is no such entry. The message calls the value `name`.
    """
    names = {entry.lower(): entry for entry in allowed}
    if isinstance(value, str) and value.lower() in names:
        return names[value.lower()]
    raise InputError(
        f"{name} = {short_repr(value)} is unknown: {describe_choices(str(value), names.values())}"
    )

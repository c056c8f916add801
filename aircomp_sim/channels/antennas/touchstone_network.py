"""Converts the numbers in a Touchstone file to S-parameters against one real resistance.

That needs the file's reference impedances and its definition of the waves, which may stand in the
option line, under a keyword, or in comments. Whatever has to be assumed gives a warning.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.antennas.network_parameters import (
    WAVE_DEFINITIONS,
    convert_to_scattering,
    renormalise,
)
from aircomp_sim.channels.antennas.touchstone_syntax import (
    OptionLine,
    TouchstoneText,
    format_error,
    parse_numbers,
)
from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.core.errors import InputError, format_count

_DEFAULT_OHMS = 50.0  # the specification's reference resistance, if the file gives none
_IMPEDANCE_TOLERANCE = 1e-2  # Less than this share of a reference impedance is negligible.
# An entry of S up to this magnitude is zero. Some analysers write -200 dB or the like for zero.
_ZERO_MAGNITUDE = 1e-6
_WAVE_COMMENT = re.compile(rf"uses the ({'|'.join(WAVE_DEFINITIONS)}) definition")
_RENORMALISE_ADVICE = "Export it renormalised to 50 Ω"


@dataclass(frozen=True)
class TouchstoneNetwork:
    """The network in a Touchstone file.

    Attributes:
        frequencies_hz: `[frequency]`, in rising order.
        S: `[frequency, port, port]`, the S-parameters against the requested resistance.
        is_zero: `[port, port]`, whether the entry is zero at every frequency.
        warnings: Messages about what had to be assumed, because the file does not say it.
    """

    frequencies_hz: Real
    S: Complex
    is_zero: Mask
    warnings: list[str]


def _read_stated_references(text: TouchstoneText, ports: int) -> Complex | None:
    """Returns the reference impedances `[1, port]` in ohms; None if the file states none.

    They come from the keyword [Reference], or else from the option line.
    """
    if "reference" in text.keywords:
        ohms = np.array(parse_numbers(text.keywords["reference"], "[Reference]"), complex)
    else:
        ohms = np.array((text.options or OptionLine()).resistances, complex)
    if len(ohms) not in (0, 1, ports):
        raise format_error(
            f"it has {len(ohms)} reference impedances for {format_count(ports, 'port')}"
        )
    return np.broadcast_to(ohms, (1, ports)) if len(ohms) else None


def _read_commented_references(
    text: TouchstoneText, frequency_count: int, ports: int
) -> Complex | None:
    """Returns the reference impedances in the `! Port Impedance` comments; None without any.

    The result is `[frequency or 1, port]` in ohms. A comment has a real and an imaginary part for
    each port, or for each entry of a matrix. A comment above the data that does not have this form
    is ignored, as a remark.
    """
    valid_lengths = (2 * ports, 2 * ports**2)
    comments = [
        parse_numbers(words, "a Port Impedance comment")
        for words, is_above_data in text.impedance_comments
        if not is_above_data or (len(words) in valid_lengths and words[-1][-1].isdigit())
    ]
    if not comments:
        return None
    lengths = {len(comment) for comment in comments}
    has_one_valid_length = len(lengths) == 1 and lengths.issubset(valid_lengths)
    if len(comments) not in (1, frequency_count) or not has_one_valid_length:
        raise format_error(
            f"each of its {frequency_count} frequencies needs a Port Impedance comment with "
            f"{valid_lengths[0]} numbers"
        )
    ohms = np.array(comments).view(complex)
    if ohms.shape[1] == ports:
        return ohms
    matrices = ohms.reshape(-1, ports, ports)
    diagonals = matrices.diagonal(0, 1, 2)
    off_diagonals = matrices * (1 - np.eye(ports))
    if (np.abs(off_diagonals) > _IMPEDANCE_TOLERANCE * np.abs(diagonals[..., None])).any():
        raise InputError(f"refers to a matrix of coupled port impedances. {_RENORMALISE_ADVICE}")
    return diagonals


def _choose_references(
    text: TouchstoneText, frequency_count: int, ports: int
) -> tuple[Complex, str, str]:
    """Decides which reference impedances the data refer to. Comments overrule stated values.

    Returns:
        The impedances `[frequency or 1, port]` in ohms, the definition of the waves, and a warning
        about what was assumed, which is empty if nothing was.
    """
    comments = "\n".join(text.comments)
    is_unnormalised = "not renormalized" in comments
    wave_match = _WAVE_COMMENT.search(comments)
    named_definition = wave_match[1] if wave_match else None
    stated = _read_stated_references(text, ports)
    commented = _read_commented_references(text, frequency_count, ports)

    if commented is None and stated is None:
        warning = (
            "it says that its data are not renormalised, but gives no port impedances. They are "
            f"taken to be 50 Ω. {_RENORMALISE_ADVICE}"
        )
        default = np.full((1, ports), _DEFAULT_OHMS, complex)
        return default, "power", warning if is_unnormalised else ""
    if commented is None:
        assert stated is not None
        return stated, named_definition or "power", ""

    warning = ""
    is_consistent = stated is None or np.allclose(commented, stated, _IMPEDANCE_TOLERANCE)
    is_complex = (np.abs(commented.imag) > _IMPEDANCE_TOLERANCE * commented.real).any()
    if not (is_consistent or is_unnormalised):
        warning = (
            "its Port Impedance comments differ from its reference resistance, and the data are "
            "taken to refer to the comments. If they were renormalised, delete those comments"
        )
    elif is_complex and not named_definition:
        warning = (
            "its port impedances are complex, and it does not define its waves. They are taken to "
            'be traveling waves, as HFSS exports by default. The line "! S-parameter uses the '
            'traveling definition" settles that, as does the same with "power" or "pseudo"'
        )
    return commented, named_definition or "traveling", warning


def _find_omissions(text: TouchstoneText, frequency_count: int) -> Iterator[str]:
    """Yields a warning for each required part that is missing or wrong, if the data rest on it."""
    if text.options is None:
        yield "it has no option line, and is read as # GHz S MA R 50"
    # Even a reciprocal network has H12 = −H21, so the order of hybrid parameters matters.
    is_hybrid = (text.options or OptionLine()).parameter in "hg"
    if is_hybrid and not (text.is_version_1 or "two port data order" in text.keywords):
        yield "it has no [Two-Port Data Order], and is read as 21_12"
    stated = " ".join(text.keywords.get("number of frequencies", [str(frequency_count)]))
    if stated.lstrip("0") != str(frequency_count):
        yield (
            f"its [Number of Frequencies] is {stated}, but it has {frequency_count}. Is it "
            "truncated?"
        )


@np.errstate(all="ignore")
def read_network(content: bytes, suffix: str, ohms: float) -> TouchstoneNetwork:
    """Returns the network in a Touchstone file, with its S-parameters against `ohms`.

    Args:
        content: The file's bytes.
        suffix: The ending of the file's name, such as ".s4p".
        ohms: The reference resistance of the result.

    Raises:
        InputError: If the file breaks the format's rules, or its numbers cannot be converted.
    """
    text = TouchstoneText(content, suffix)
    hz, matrices, is_written_as_zero = text.build_matrices()
    frequency_count, ports, _ = matrices.shape
    parameter = (text.options or OptionLine()).parameter
    if not (np.isfinite(hz).all() and np.isfinite(matrices).all()):
        raise InputError("has a number that is not finite")
    not_rising = np.flatnonzero(np.diff(hz) <= 0)
    if len(not_rising):
        index = not_rising[0]
        raise InputError(
            f"must have rising frequencies, but {hz[index + 1]:.9g} Hz follows {hz[index]:.9g} Hz"
        )
    if parameter in "hg" and ports != 2:
        raise format_error(f"{parameter.upper()}-parameters are for two ports, and it has {ports}")

    warnings = list(_find_omissions(text, frequency_count))
    if parameter != "s" and not text.is_version_1:
        # Version 2 gives impedances in ohms and admittances in siemens, so no reference is needed.
        S = convert_to_scattering(matrices, parameter, ohms)
        file_S = S
    else:
        references, wave_definition, warning = _choose_references(text, frequency_count, ports)
        if not (np.isfinite(references) & (references.real > 0)).all():
            raise InputError(f"must have reference impedances above 0. {_RENORMALISE_ADVICE}")
        if warning:
            warnings.append(warning)
        # Version 1 gives impedances in units of the reference, and admittances in its inverse.
        file_S = matrices if parameter == "s" else convert_to_scattering(matrices, parameter, 1)
        S = renormalise(file_S, references, wave_definition, ohms)
    if not np.isfinite(S).all():
        raise InputError("has a number that is too large")
    is_zero = np.abs(file_S) <= _ZERO_MAGNITUDE
    if parameter == "s":
        is_zero |= is_written_as_zero
    return TouchstoneNetwork(hz, S, np.asarray(is_zero.all(0)), warnings)

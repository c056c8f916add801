"""Recognises the file formats that are not supported, and tells the user how to convert each."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from aircomp_sim.core.errors import InputError

_PYTORCH_MESSAGE = (
    "is a PyTorch file, which is a pickle and is never loaded here. Convert it: "
    'np.save("H.npy", torch.load(FILE, map_location="cpu", weights_only=True).numpy(force=True))'
)
_SPREADSHEET_MESSAGE = (
    "is an old or binary Excel workbook, or an OpenDocument one. Save it as .xlsx, or convert it: "
    'pandas.read_excel(FILE).to_csv("H.csv", index=False)'
)
_TOUCHSTONE_MESSAGE = (
    "is a Touchstone file. If it describes the access point's antennas, give it as array.coupling. "
    "If it holds a channel, convert it with scikit-rf, to [frequency, port out, port in]: "
    'np.save("H.npy", skrf.Network(FILE).s)'
)

# The error message for a file whose first bytes match each regular expression.
_MESSAGE_BY_SIGNATURE = {
    rb"version https://git-lfs": (
        "is a Git LFS pointer, not the data; fetch the data with git lfs pull"
    ),
    rb"\x80[\x02-\x05](\x95.{8})?\x8a\x0a\x6c\xfc\x9c\x46": _PYTORCH_MESSAGE,  # before PyTorch 1.6
    rb"\x80[\x02-\x05]": "is a Python pickle, which is never loaded; save the array with np.save",
    rb"Octave-1-[LB]": (
        "is in Octave's binary format. Convert it in Octave: load FILE; save -v7 H.mat"
    ),
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET_MESSAGE,
    rb"CDF\x05": "is NetCDF's CDF-5 format. Convert it: nccopy -k nc4 FILE H.nc",
}
# The error message for a ZIP archive with a member whose name matches each regular expression.
_MESSAGE_BY_MEMBER = {
    r"(.*/)?data\.pkl": _PYTORCH_MESSAGE,
    r"xl/workbook\.bin|content\.xml": _SPREADSHEET_MESSAGE,
}
TOUCHSTONE_SUFFIX = re.compile(r"(?i)\.[syzhg](\d+)p")
"""The suffix of a Touchstone file, such as ".s4p". Its group captures the number of ports."""

# A Touchstone option line, such as "# GHz S MA R 50", in lower case. Its group captures the fields.
_OPTION_LINE = re.compile(
    rb"(?m)^[ \t]*#((?:[ \t]*(?:[kmg]?hz|[syzhg]|db|ma|ri|r(?:[ \t]+[\d.]+)*)\b){1,4})"
    rb"[ \t\r]*(?:!|$)"
)
# Fields of an option line that a table's header would hardly have.
_DISTINCTIVE_OPTIONS = re.compile(rb"hz.*db|db.*hz|\bri\b|\br\s+\d|hz.*ma|ma.*hz")


def looks_like_touchstone(path: Path, head: bytes) -> bool:
    """Returns whether a text file whose first bytes are `head` is a Touchstone file.

    An option line with few fields could be a table's header, such as "# y z". It then counts only
    in a file that begins with a Touchstone comment.
    """
    head = head.removeprefix(codecs.BOM_UTF8).lstrip().lower()
    begins_with_comment = head.startswith(b"!")
    if TOUCHSTONE_SUFFIX.fullmatch(path.suffix) or (
        begins_with_comment and path.suffix.lower() == ".ts"
    ):
        return True
    if re.search(rb"(?m)^[ \t]*\[version\]\s*2", head):
        return True
    for fields in _OPTION_LINE.findall(head):
        has_several_words = len(re.findall(rb"[a-z]+", fields)) > 1
        if begins_with_comment or (has_several_words and _DISTINCTIVE_OPTIONS.search(fields)):
            return True
    return False


def refuse_by_head(path: Path, head: bytes) -> None:
    """Raises InputError if the first bytes of a file, `head`, show an unsupported format."""
    for signature, message in _MESSAGE_BY_SIGNATURE.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(message)
    if looks_like_touchstone(path, head):
        raise InputError(
            _TOUCHSTONE_MESSAGE
        )  # It would otherwise pass for a table of real numbers.


def refuse_by_members(names: Sequence[str]) -> None:
    """Raises InputError if the names of a ZIP archive's members show an unsupported format."""
    if not any(name.endswith(".npy") for name in names):
        for pattern, message in _MESSAGE_BY_MEMBER.items():
            if any(re.fullmatch(pattern, name) for name in names):
                raise InputError(message)

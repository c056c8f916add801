"""Formats that are not read. Each is named, with the line that converts it."""

import re
from collections.abc import Sequence
from pathlib import Path

from aircomp_sim.core.errors import InputError

_PYTORCH = (
    "is a PyTorch file, which is a pickle and is never loaded here. Convert it: "
    'np.save("H.npy", torch.load(FILE, map_location="cpu", weights_only=True).numpy(force=True))'
)
_SPREADSHEET = (
    "is an old or binary Excel workbook, or an OpenDocument one. Save it as .xlsx, or convert it: "
    'pandas.read_excel(FILE).to_csv("H.csv", index=False)'
)
_TOUCHSTONE = (
    "is a Touchstone file. Convert it with scikit-rf, to [frequency, port out, port in]: "
    'np.save("H.npy", skrf.Network(FILE).s)'
)

_BY_FIRST_BYTES = {
    rb"version https://git-lfs": (
        "is a Git LFS pointer, not the data; fetch the data with git lfs pull"
    ),
    rb"\x80[\x02-\x05](\x95.{8})?\x8a\x0a\x6c\xfc\x9c\x46": _PYTORCH,  # before version 1.6
    rb"\x80[\x02-\x05]": "is a Python pickle, which is never loaded; save the array with np.save",
    rb"Octave-1-[LB]": (
        "is in Octave's binary format. Convert it in Octave: load FILE; save -v7 H.mat"
    ),
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"CDF\x05": "is NetCDF's CDF-5 format. Convert it: nccopy -k nc4 FILE H.nc",
}
_BY_MEMBER = {
    r"(.*/)?data\.pkl": _PYTORCH,
    r"xl/workbook\.bin|content\.xml": _SPREADSHEET,
}
_TOUCHSTONE_LINE = re.compile(
    rb"(?im)^[ \t]*(\[version\] 2|#(?=.*hz)(?=.*\b(db|ma|ri)\b)"
    rb"([ \t]*([kmg]?hz|[syzhg]|db|ma|ri|r[ \t]+[\d.]+)\b){2,4}[ \t\r]*(!|$))"
)


def refuse_by_head(path: Path, head: bytes) -> None:
    """Raises InputError if a file that begins like this is of such a format."""
    for start, message in _BY_FIRST_BYTES.items():
        if re.match(start, head, re.DOTALL):
            raise InputError(message)
    if re.fullmatch(r"(?i)\.s\d+p", path.suffix) or _TOUCHSTONE_LINE.search(head):
        raise InputError(_TOUCHSTONE)  # which would pass for a table of real numbers


def refuse_by_members(names: Sequence[str]) -> None:
    """The same for a ZIP archive with these members."""
    if not any(name.endswith(".npy") for name in names):
        for member, message in _BY_MEMBER.items():
            if any(re.fullmatch(member, name) for name in names):
                raise InputError(message)

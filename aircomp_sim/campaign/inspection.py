"""The public function `info`, which describes any kind of file that the package reads."""

import os
from pathlib import Path

from aircomp_sim.campaign.store import describe_unfinished
from aircomp_sim.channels.antennas.touchstone_survey import survey_touchstone
from aircomp_sim.channels.survey import survey
from aircomp_sim.core.errors import InputError
from aircomp_sim.core.text import Text
from aircomp_sim.files.faults import label_file_errors
from aircomp_sim.files.formats import is_touchstone
from aircomp_sim.files.patterns import is_pattern
from aircomp_sim.host.interrupts import never_lose_signals
from aircomp_sim.payload.survey import survey_table
from aircomp_sim.results.api import load
from aircomp_sim.results.layout import claims_to_be_results, parts_folder


def _describe_input_file(file: Path) -> str:
    """Describes a Touchstone file, a table or a file of arrays."""
    with label_file_errors(f"{file}:"):
        is_network = is_touchstone(file)
    if is_network:
        return survey_touchstone(file)
    return survey_table(file) or survey(file)


@never_lose_signals
def info(path: str | os.PathLike[str]) -> str:
    """Describes a results file, an unfinished run or an input file.

    Args:
        path: A results file, the output path of an unfinished run, or an input file: channel
            arrays, a table of data, or a Touchstone file. A wildcard pattern selects several files
            of arrays.

    Returns:
        Text for people to read, the same as `aircomp-sim info` prints. It summarises a results
        file, tells how far an unfinished run got, or lists the contents of an input file.

    Raises:
        InputError: If there is neither a file nor an unfinished run at the path, or if the file
            cannot be read.

    Examples:
        Look up the shape of the array in a channel file:

        >>> import tempfile
        >>> import numpy as np
        >>> import aircomp_sim as ac
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.save(f"{folder}/H.npy", np.ones((10, 3, 8, 2), complex))
        ...     description = ac.info(f"{folder}/H.npy")
        >>> "(10, 3, 8, 2)" in description
        True
    """
    file = Path(path)
    with label_file_errors(str(parts_folder(file))):
        sections = [describe_unfinished(file)]
    if os.path.exists(file):
        contents = load(file).info() if claims_to_be_results(file) else _describe_input_file(file)
        sections.insert(0, contents)
    elif is_pattern(file) and not any(sections):
        return Text(survey(file))
    if not any(sections):
        raise InputError(f"{file} does not exist")
    return Text("\n\n".join(filter(None, sections)))

"""Parses the text of a Touchstone file, of the versions 1.0 to 2.1, into matrices and options.

It also collects the `! Port Impedance` comments. They are not part of the specification, but field
solvers and scikit-rf give complex reference impedances in them. `touchstone_network.py` then works
out what the numbers mean.
"""

import codecs
import re
from array import array
from dataclasses import dataclass
from math import isqrt

import numpy as np

from aircomp_sim.core.arrays import Complex, Mask, Real
from aircomp_sim.core.errors import InputError, format_count, short_repr
from aircomp_sim.files.foreign import TOUCHSTONE_SUFFIX

_HZ_PER_UNIT = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# The field of `OptionLine` that each word of the option line sets.
_OPTION_FIELDS = {
    **dict.fromkeys(_HZ_PER_UNIT, "unit"),
    **dict.fromkeys("syzhg", "parameter"),
    **dict.fromkeys(("ma", "db", "ri"), "format"),
}
# The keywords of version 2, in lower case, and with spaces in place of hyphens.
_KEYWORDS = (
    "version",
    "number of ports",
    "two port data order",
    "number of frequencies",
    "number of noise frequencies",
    "reference",
    "matrix format",
    "mixed mode order",
    "begin information",
    "end information",
    "network data",
    "noise data",
    "end",
)
_NUMBERS_IN_A_NOISE_LINE = 5
# A `! Port Impedance` comment, and a comment of numbers alone, which may continue it.
_IMPEDANCE_COMMENT = re.compile(r"\s*port\s*impedance[\s:=!]*([-+.(\d].*|)")
_NUMERIC_COMMENT = re.compile(r"\s*[-+.\d][-+.\de\s]*")


def format_error(detail: str) -> InputError:
    """Returns the error for a file that breaks the format's rules."""
    return InputError(f"is not a valid Touchstone file: {detail}")


def parse_numbers(words: list[str], where: str) -> list[float]:
    """Returns the words as numbers. `where` names their place in the file, for a message."""
    try:
        return list(map(float, words))
    except ValueError as error:
        word = str(error).partition(": ")[2][:40]
        advice = ". Numbers have a decimal point, and spaces between them" if "," in word else ""
        raise format_error(f"{where} has {word} in place of a number{advice}") from error


@dataclass(frozen=True)
class OptionLine:
    """The option line, with the specification's default for each field that it lacks.

    Attributes:
        unit: The unit of the frequencies.
        parameter: The kind of network parameters: "s", "y", "z", "h" or "g".
        format: The meaning of an entry's two numbers: "ma" for magnitude and angle, "db" for
            magnitude in dB and angle, or "ri" for real and imaginary part.
        resistances: The values after R, in ohms: none, one for all ports, or one for each.
    """

    unit: str = "ghz"
    parameter: str = "s"
    format: str = "ma"
    resistances: tuple[complex, ...] = ()


def _parse_options(line: str) -> OptionLine:
    """Parses an option line, such as "# ghz s ma r 50", whose fields may come in any order.

    A complex number after R is accepted, because some programs write one.
    """
    fields: dict[str, str] = {}
    resistances: list[complex] = []
    is_after_r = False
    for word in re.sub(r"\br(?=\d)", "r ", line[1:]).split():
        if word == "r":
            is_after_r = True
            continue
        if word in _OPTION_FIELDS:
            is_after_r = False
            if fields.setdefault(_OPTION_FIELDS[word], word) != word:
                raise format_error(f"the option line gives the {_OPTION_FIELDS[word]} twice")
            continue
        unknown_word_error = format_error(
            f"the option line has {short_repr(word)}. Its fields are Hz, kHz, MHz or GHz; S, Y, Z, "
            "H or G; MA, DB or RI; and R with a resistance"
        )
        if not is_after_r:
            raise unknown_word_error
        try:
            resistances.append(complex(word))
        except ValueError as error:
            raise unknown_word_error from error
    return OptionLine(**fields, resistances=tuple(resistances))


class TouchstoneText:
    """The parsed text of a Touchstone file, in lower case.

    Noise data and the information section are skipped.

    Args:
        content: The file's bytes, in UTF-8 or in UTF-16 with a byte order mark.
        suffix: The ending of the file's name, such as ".s4p".

    Attributes:
        options: The first option line; None if the file has none.
        keywords: The words that follow each keyword of version 2.
        impedance_comments: The words of each `! Port Impedance` comment, and whether it stands
            above all the data.
        comments: All other comments.
        is_version_1: Whether the file has the format of version 1, and not of version 2.
    """

    def __init__(self, content: bytes, suffix: str) -> None:
        self.options: OptionLine | None = None
        self.keywords: dict[str, list[str]] = {}
        self.impedance_comments: list[tuple[list[str], bool]] = []
        self.comments: list[str] = []
        self._suffix = suffix
        self._numbers = array("d")  # all network data, in the file's order
        # For each line of network data, its number in the file and its count of numbers.
        self._line_numbers: list[int] = []
        self._line_lengths: list[int] = []
        self._last_keyword = ""
        self._is_in_impedance_comment = False

        is_utf_16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_utf_16 else "utf-8-sig", "replace")
        text = text.rstrip("\x1a").lower()  # DOS programs end a file with this character.
        for line_number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
            statement, _, comment = line.partition("!")
            if statement.strip():
                self._is_in_impedance_comment = False
                self._add_statement(statement.strip(), line_number)
            self._add_comment(comment)
        version = " ".join(self.keywords.get("version", ["1.0"]))
        if not re.fullmatch(r"[12](\.\d+)?", version):
            raise format_error(f"its [Version] is {short_repr(version)}, and 1.0 to 2.1 are known")
        self.is_version_1 = version.startswith("1")
        if self.is_version_1 and self.keywords.keys() - {"version", "end"}:
            raise format_error("it has keywords of version 2, but no line [Version] 2.0")

    def _add_comment(self, comment: str) -> None:
        """Stores a comment. Port impedances may continue in the following lines' comments."""
        if match := _IMPEDANCE_COMMENT.fullmatch(comment):
            is_above_data = not self._numbers
            self.impedance_comments.append((match[1].split(), is_above_data))
            self._is_in_impedance_comment = True
        elif self._is_in_impedance_comment and _NUMERIC_COMMENT.fullmatch(comment):
            self.impedance_comments[-1][0].extend(comment.split())
        else:
            self._is_in_impedance_comment = False
            if comment:
                self.comments.append(comment)

    def _add_statement(self, statement: str, line_number: int) -> None:
        """Stores a line without its comment: a keyword, its arguments, the options, or data."""
        name, _, arguments = statement.partition("]")
        keyword = " ".join(re.split(r"[-_\s]+", name[1:].strip())) if name[:1] == "[" else None
        is_information = self._last_keyword == "begin information" and keyword != "end information"
        if is_information or self._last_keyword == "end":
            return
        if keyword is not None:
            if keyword not in _KEYWORDS:
                raise format_error(
                    f"line {line_number} has the unknown keyword {short_repr(name + ']')}"
                )
            self.keywords[keyword] = arguments.split()
            self._last_keyword = keyword
        elif statement.startswith("#"):
            self.options = self.options or _parse_options(statement)
        elif self._is_keyword_incomplete():
            self.keywords[self._last_keyword] += statement.split()
        elif self._last_keyword != "noise data":
            numbers = parse_numbers(statement.split(), f"line {line_number}")
            self._numbers.extend(numbers)
            self._line_numbers.append(line_number)
            self._line_lengths.append(len(numbers))

    def _is_keyword_incomplete(self) -> bool:
        """Returns whether the last keyword still lacks arguments.

        [Reference] and [Mixed-Mode Order] take a word for each port, which may span several lines.
        """
        keyword = self._last_keyword
        is_per_port = keyword in ("reference", "mixed mode order")
        return is_per_port and len(self.keywords[keyword]) < self.count_ports()

    def _count_ports_by_layout(self) -> int | None:
        """Returns the number of ports that fits the first frequency's data, or None if none does.

        Only a line that begins with a frequency has an odd count of numbers, so the next such line
        ends the first frequency's data.
        """
        lengths = self._line_lengths
        frequency_lines = (line for line in range(1, len(lengths)) if lengths[line] % 2)
        stop = next(frequency_lines, len(lengths))
        numbers = sum(lengths[:stop])
        ports = isqrt(numbers // 2)
        return ports if ports and numbers == 1 + 2 * ports**2 else None

    def count_ports(self) -> int:
        """Returns the number of ports.

        Version 2 states it. Version 1 has it in the file's name, such as "array.s4p", and otherwise
        it follows from the layout of the lines.
        """
        if "number of ports" in self.keywords:
            stated = " ".join(self.keywords["number of ports"])
            if not re.fullmatch(r"0*[1-9]\d{0,8}", stated):
                raise format_error(f"its [Number of Ports] is {short_repr(stated)}")
            return int(stated)
        by_layout = self._count_ports_by_layout()
        match = TOUCHSTONE_SUFFIX.match(self._suffix)
        ports = int(match[1]) if match else by_layout
        if not ports:
            raise format_error("it lacks [Number of Ports], and its name does not end as .s4p does")
        if by_layout not in (None, ports):
            raise format_error(
                f"its name ends in {self._suffix}, but its lines are those of "
                f"{format_count(by_layout or 0, 'port')}"
            )
        return ports

    def _read_choice(self, keyword: str, allowed: tuple[str, ...]) -> str:
        """Returns a keyword's argument, which must be in `allowed` and defaults to the first."""
        word = " ".join(self.keywords.get(keyword, allowed[:1]))
        if word not in allowed:
            raise format_error(
                f"its {keyword} is {short_repr(word)}, and not {' or '.join(allowed)}"
            )
        return word

    def _split_records(self, ports: int, entries: int) -> Real:
        """Returns the network data `[frequency, number]`, for matrices with `entries` entries.

        Each record holds the frequency, and then two numbers for each entry. Raises InputError if
        a record does not end at the end of a line.
        """
        numbers = np.frombuffer(self._numbers)
        size = 1 + 2 * entries
        lengths = np.array(self._line_lengths)
        starts = np.cumsum(lengths) - lengths
        if ports == 2:
            # Noise data may follow without a keyword. They fill the last lines, and their first
            # frequency is not above the last one of the network data.
            may_be_noise = np.minimum.accumulate(lengths[::-1] == _NUMBERS_IN_A_NOISE_LINE)[::-1]
            noise_starts = starts[may_be_noise & (starts % size == 0) & (starts > 0)]
            if len(noise_starts) and numbers[noise_starts[0]] <= numbers[noise_starts[0] - size]:
                numbers = numbers[: noise_starts[0]]
        line_boundaries = np.append(starts, len(self._numbers))
        record_ends = np.arange(size, len(numbers) + size, size)
        misplaced_ends = np.setdiff1d(record_ends, line_boundaries)
        if len(misplaced_ends):
            line_number = self._line_numbers[np.searchsorted(starts, misplaced_ends[0] - size)]
            raise format_error(
                f"the frequency in line {line_number} is not followed by the {size - 1} numbers "
                f"of {format_count(ports, 'port')}. Is the file truncated?"
            )
        return numbers.reshape(-1, size)

    def build_matrices(self) -> tuple[Real, Complex, Mask]:
        """Returns the frequencies in Hz, and two arrays `[frequency, port, port]`.

        The first has the parameters, and the second says where both of an entry's numbers are 0.
        """
        if not self._numbers:
            raise InputError("has no frequencies")
        options = self.options or OptionLine()
        ports = self.count_ports()
        layout = self._read_choice("matrix format", ("full", "lower", "upper"))
        entries = ports**2 if layout == "full" else ports * (ports + 1) // 2
        records = self._split_records(ports, entries)

        # `index` `[port, port]` gives the position of each matrix entry in a record.
        positions = np.arange(entries)
        if layout == "full":
            is_by_column = self._read_choice("two port data order", ("21_12", "12_21")) == "21_12"
            index = positions.reshape(ports, ports)
            if is_by_column and ports == 2:
                index = index.T
        else:
            rows, columns = np.tril_indices(ports) if layout == "lower" else np.triu_indices(ports)
            index = np.empty((ports, ports), int)
            index[rows, columns] = index[columns, rows] = positions
        order = self._order_ports(ports)
        index = index[np.ix_(order, order)]

        first = records[:, 1 + 2 * index]
        second = records[:, 2 + 2 * index]
        if options.format == "ri":
            matrices: Complex = first + 1j * second
        else:
            magnitudes = 10 ** (first / 20) if options.format == "db" else first
            matrices = np.exp(1j * second * np.pi / 180) * magnitudes
        is_written_as_zero = (first == 0) & (second == 0)
        return records[:, 0] * _HZ_PER_UNIT[options.unit], matrices, is_written_as_zero

    def _order_ports(self, ports: int) -> list[int]:
        """Returns the row of each port. [Mixed-Mode Order] may renumber single-ended ports."""
        single_ended = [f"s{port + 1}" for port in range(ports)]
        modes = self.keywords.get("mixed mode order", single_ended)
        if sorted(modes) != sorted(single_ended):
            raise InputError(
                "has mixed-mode parameters, whose rows are not the antennas. Export it "
                "single-ended, with one port for each antenna"
            )
        return [modes.index(mode) for mode in single_ended]

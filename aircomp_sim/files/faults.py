"""The errors that say why a file could not be read, and the contexts that raise and label them.

Only wrong bytes in the file are reported as damage. A cause in the machine, such as a lack of
memory or of permission, is reported as what it is.
"""

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from aircomp_sim.core.errors import InputError
from aircomp_sim.host.memory import available_memory

_UNCHECKED_BYTES = 2**20  # Reading this much is quicker than asking how much memory is free.


class FileError(InputError):
    """A file cannot be read.

    The message is written to follow the file's name, such as "is truncated".
    """


class DamageError(FileError):
    """A file's bytes are not those that were saved."""


class OutOfMemoryError(FileError, MemoryError):
    """A file may be intact, but reading it takes more memory than is free."""


def build_damage_error(detail: object) -> DamageError:
    """Returns the error for a truncated or damaged file. `detail` says what is wrong with it."""
    return DamageError(f"is truncated or damaged: {detail}")


def build_memory_error() -> OutOfMemoryError:
    """Returns the error for an allocation that failed while a file was read."""
    return OutOfMemoryError(
        "cannot be read, because memory ran out. Free some, or raise the limit of the job or shell"
    )


def check_fits_in_memory(size: int) -> None:
    """Raises OutOfMemoryError unless `size` bytes fit twice into the free memory."""
    if size <= _UNCHECKED_BYTES:
        return
    free_bytes = available_memory()
    if 2 * size > free_bytes:
        raise OutOfMemoryError(
            f"this format is read whole, and {size / 1e9:.2g} GB do not fit twice in the "
            f"{free_bytes / 1e9:.2g} GB of memory that are free. Save the array as .npy, HDF5 or "
            "MATLAB v7.3, which are read block by block"
        )


def translate_system_error(error: BaseException) -> FileError | None:
    """Returns the FileError for an exception whose cause lies in the machine, or else None."""
    code = error.errno if isinstance(error, OSError) else None
    if isinstance(error, MemoryError) or code == errno.ENOMEM:
        return build_memory_error()
    if not code or code in (errno.EINVAL, errno.EOVERFLOW):  # A damaged offset causes these two.
        return None
    verb = "may not" if isinstance(error, PermissionError) else "cannot"
    return FileError(f"{verb} be read: {os.strerror(code)}")


@contextmanager
def translate_parser_errors(*error_types: type[Exception]) -> Iterator[None]:
    """Turns the exceptions of a parser that is called within the context into a FileError.

    Args:
        *error_types: The exceptions that the parser raises on damaged input, besides OSError.
    """
    error_types += (OSError,)
    try:
        yield
    except InputError:
        raise
    except error_types as error:
        raise translate_system_error(error) or build_damage_error(error) from error


@contextmanager
def label_file_errors(label: str) -> Iterator[None]:
    """Puts `label`, which names the file, in front of a FileError from within the context.

    An error of the machine, such as a lack of memory, is turned into a FileError and labelled too.
    """
    try:
        yield
    except FileError as error:
        raise type(error)(f"{label} {error}") from error.__cause__
    except (MemoryError, OSError) as error:
        file_error = translate_system_error(error)
        if file_error is None:
            raise
        raise type(file_error)(f"{label} {file_error}") from error


@contextmanager
def label_input_errors(label: str) -> Iterator[None]:
    """Puts `label`, which names the file, in front of any InputError from within the context.

    This extends `label_file_errors` for reading a user's array, where every InputError is about
    the file. It also silences Python's warnings, since the parsers either refuse what they warn of,
    or read it correctly.
    """
    with label_file_errors(label), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except FileError:
            raise
        except InputError as error:
            raise InputError(f"{label} {error}") from error

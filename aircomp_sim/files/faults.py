"""Why a file could not be read. Only a fault in its bytes is called damage."""

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from aircomp_sim.core.errors import InputError
from aircomp_sim.host.memory import available_memory

_SURELY_FITS = 2**20  # asking the system takes longer than reading this many bytes


class FileError(InputError):
    """The message says what is wrong with a file, and reads on from the file's name."""


class DamageError(FileError):
    """The bytes are not those that were saved."""


class OutOfMemoryError(FileError, MemoryError):
    """The file may be healthy, but reading it takes more memory than there is."""


def damaged(detail: object) -> DamageError:
    """The error for a fault in a file's bytes."""
    return DamageError(f"is truncated or damaged: {detail}")


def out_of_memory() -> OutOfMemoryError:
    """The error for an allocation that failed."""
    return OutOfMemoryError(
        "cannot be read, because memory ran out. Free some, or raise the limit of the job or shell"
    )


def check_fits_in_memory(size: int) -> None:
    """Refuses to load a variable whole if it plainly does not fit."""
    if size > _SURELY_FITS and 2 * size > (have := available_memory()):
        raise OutOfMemoryError(
            f"this format is read whole, and {size / 1e9:.2g} GB do not fit twice in the "
            f"{have / 1e9:.2g} GB of memory that are free. Save the array as .npy, HDF5 or "
            "MATLAB v7.3, which are read block by block"
        )


def system_fault(error: BaseException) -> FileError | None:
    """The error to give, if the cause lies in the machine and not in the file."""
    number = error.errno if isinstance(error, OSError) else None
    if isinstance(error, MemoryError) or number == errno.ENOMEM:
        return out_of_memory()
    if not number or number in (errno.EINVAL, errno.EOVERFLOW):  # as a damaged offset gives
        return None
    verb = "may not" if isinstance(error, PermissionError) else "cannot"
    return FileError(f"{verb} be read: {os.strerror(number)}")


@contextmanager
def parsing(*kinds: type[Exception]) -> Iterator[None]:
    """Around a call to a parser, which raises these kinds of exception on damaged input."""
    kinds += (OSError,)
    try:
        yield
    except InputError:
        raise
    except kinds as error:
        raise system_fault(error) or damaged(error) from error


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Puts the file's name in front of what goes wrong with it."""
    try:
        yield
    except FileError as error:
        raise type(error)(f"{label} {error}") from error.__cause__
    except (MemoryError, OSError) as error:
        if (fault := system_fault(error)) is None:
            raise
        raise type(fault)(f"{label} {fault}") from error


@contextmanager
def reading(label: str) -> Iterator[None]:
    """The same for a user's array, where every InputError is about the file.

    What the parsers warn of, they also refuse or get right.
    """
    with naming(label), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except FileError:
            raise
        except InputError as error:
            raise InputError(f"{label} {error}") from error

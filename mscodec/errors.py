"""Everything that input can cause is one of these errors."""


class MscodecError(Exception):
    """Base of every error that an image, an option or a file can cause."""


class InputError(MscodecError, ValueError):
    """An image, a filter array, an option or an image file cannot be used as given."""


class BudgetError(InputError):
    """The requested size cannot hold the file's headers; `least_bytes` is the smallest that can."""

    def __init__(self, message: str, least_bytes: int = 0) -> None:
        super().__init__(message)
        self.least_bytes = least_bytes


class DamagedFileError(MscodecError):
    """The data breaks a rule of the format, or fails its checksum."""


class TruncatedFileError(DamagedFileError):
    """The data ends early; `partial=True` decodes what is there."""


class UnsupportedError(MscodecError):
    """The data may be valid, but uses a feature that this version does not read."""


class LimitError(MscodecError):
    """The data declares more than `Limits` allows."""


def explain(error: BaseException) -> str:
    """One line for the user."""
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) if isinstance(error, MscodecError | OSError) else repr(error)

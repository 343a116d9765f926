"""The errors that mtkde raises on purpose. Each message names the cause and the fix."""


class MtkdeError(Exception):
    """Base of every error that mtkde raises on purpose."""


class InputError(MtkdeError, ValueError):
    """A file, value or option cannot be used."""


class LimitError(InputError):
    """An input is past one of the limits in `mtkde.limits`."""


class OutputError(MtkdeError):
    """A result could not be written. Earlier output is intact."""


class ClusterError(MtkdeError):
    """A Dask cluster cannot be reached or cannot do the work."""

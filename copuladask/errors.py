"""The errors that are the input's or the cluster's. Any other is a fault of this package."""


class InputError(Exception):
    """The data or an argument can't be used, and the message says why.

    Each one raised is also a `ValueError` or a `TypeError`.

    Examples
    --------
    >>> import copuladask as cd
    >>> try:
    ...     cd.kendall_tau([[1, 2]])
    ... except cd.InputError as error:
    ...     print(error)
    X must have at least 2 rows to be ranked, got 1.
    """


class InputValueError(InputError, ValueError):
    pass


class InputTypeError(InputError, TypeError):
    pass


class InputNotFoundError(InputValueError, FileNotFoundError):
    pass


class ClusterError(RuntimeError):
    """The Dask cluster can't do the work, and the message says why.

    Examples
    --------
    >>> issubclass(ClusterError, InputError)
    False
    """

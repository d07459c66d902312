"""The error that users are meant to read."""


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the cause.

    Examples:
        >>> try:
        ...     rtk_dynamic.Grid(64, spacing=0)
        ... except rtk_dynamic.InputError as error:
        ...     print(error)
        spacing must be positive, not [0.0, 0.0, 0.0]
    """

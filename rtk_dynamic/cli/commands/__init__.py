"""One module a command, found by listing this package.

A module's docstring is its help. It has `add_arguments(parser)` and `run(options)`, which may return an exit status.
All are imported for `--help`, so NumPy and everything heavier is imported inside `run`.
"""

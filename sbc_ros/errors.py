"""The errors that reach users as one message and no traceback."""


class InputError(ValueError):
    """A file, flag or argument is unusable. The message names the place and the fix."""


class ProofError(ValueError):
    """A certificate is well formed, but its proof does not hold."""

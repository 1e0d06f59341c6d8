"""The errors that reach users as one message and no traceback."""

import re
import sys

_ROS_MODULES = r"rclpy|rcl_\w+|\w+_(msgs|srvs|interfaces)"
# Where a library's name on PyPI is not that of its module.
_DISTRIBUTIONS = {
    "yaml": "pyyaml",
    "PIL": "pillow",
    "flint": "python-flint",
}


class InputError(ValueError):
    """A file, flag or argument is unusable. The message names the place and the fix."""


class ProofError(ValueError):
    """A certificate is well formed, but its proof does not hold."""


def missing_dependency(error: ImportError) -> str:
    """Return one sentence on what this Python lacks, and how to get it."""
    module = (error.name or "").partition(".")[0]
    if re.fullmatch(_ROS_MODULES, module):
        return f"{module} does not load: source ROS 2, or install sbc_ros with its `ros` extra."
    if not isinstance(error, ModuleNotFoundError) or not module:
        reason = " ".join(str(error).split())[:200]
        return f"a library does not load under {sys.executable}, so install it again: {reason}"
    install = f"{sys.executable} -m pip install {_DISTRIBUTIONS.get(module, module)}"
    return f"the Python package {module} is missing: run `{install}`."

"""Controllers that keep a robot safe and its secrets deniable, with proof."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sbc_ros.errors import InputError, ProofError

__all__ = ["Certificate", "Controller", "InputError", "ProofError", "load_certificate"]

# These load on first use, so that a command can start and name a library that is missing.
_HOMES = {
    "Certificate": "sbc_ros.certificate.certificate",
    "Controller": "sbc_ros.control.controller",
    "load_certificate": "sbc_ros.certificate.file",
}

if TYPE_CHECKING:
    from sbc_ros.certificate.certificate import Certificate
    from sbc_ros.certificate.file import load_certificate
    from sbc_ros.control.controller import Controller
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

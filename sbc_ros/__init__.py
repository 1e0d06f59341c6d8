"""Controllers that keep a robot safe and its secrets deniable, with proof."""

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.file import load_certificate
from sbc_ros.control.controller import Controller
from sbc_ros.errors import InputError, ProofError

__all__ = ["Certificate", "Controller", "InputError", "ProofError", "load_certificate"]

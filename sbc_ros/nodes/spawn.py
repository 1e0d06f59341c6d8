"""Starts a node as a child process, with no ROS installation beyond the Python packages."""

from __future__ import annotations

import json
import os
import secrets
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# Domains above 101 collide with Linux's ephemeral ports, and robots tend to use the low ones.
_DOMAINS = range(50, 102)
_EXIT_SECONDS = 10


def private_environment(logs: Path) -> dict[str, str]:
    """Return an environment whose nodes stay on loopback, away from the user's own domain."""
    kept = {name: value for name, value in os.environ.items() if not _reaches_out(name)}
    domains = [str(number) for number in _DOMAINS if str(number) != os.getenv("ROS_DOMAIN_ID")]
    return {
        **kept,
        "ROS_DOMAIN_ID": secrets.choice(domains),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_LOG_DIR": str(logs),
        "RCUTILS_COLORIZED_OUTPUT": "0",
        "RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] {message}",
    }


@contextmanager
def spawn(
    executable: str, ros_arguments: Sequence[str], settings: Mapping[str, Any], **options: Any
) -> Iterator[subprocess.Popen[str]]:
    """Run `controller` or `plant` under this interpreter, and end it on leaving the block."""
    start = f"from sbc_ros.nodes.main import {executable}; raise SystemExit({executable}())"
    words = [sys.executable, "-c", start, "--ros-args", *ros_arguments]
    for name, value in settings.items():
        words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    with subprocess.Popen(
        words, stderr=subprocess.STDOUT, text=True, errors="replace", **options
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(_EXIT_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def _reaches_out(name: str) -> bool:
    """Say whether a variable could lead discovery to other machines."""
    return name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "CYCLONEDDS_URI") or name.endswith(
        "_DEFAULT_PROFILES_FILE"
    )

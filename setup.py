"""What pyproject.toml cannot say in a form that pip, uv and colcon all read."""

from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

ROOT = Path(__file__).resolve().parent  # colcon --symlink-install runs a link to this file
MANIFEST = ElementTree.parse(ROOT / "package.xml")
SHARED = {
    "config": "*.*",
    "launch": "*.py",
    "offline/problems": "*.yaml",
    "offline/problems/maps": "*.*",
}
DESK_PACKAGES = find_packages("offline", include=["sbc_offline*"])

setup(
    name="sbc_ros",
    version=MANIFEST.findtext("version"),
    license=MANIFEST.findtext("license"),
    long_description=(ROOT / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.10",
    packages=[*find_packages(include=["sbc_ros*"]), *DESK_PACKAGES],
    package_dir={"sbc_offline": "offline/sbc_offline"},
    package_data={package: ["*.*"] for package in DESK_PACKAGES},
    entry_points={
        "console_scripts": [
            "sbc = sbc_offline.cli.main:main",
            "sbc-controller = sbc_ros.nodes.main:controller",
            "sbc-plant = sbc_ros.nodes.main:plant",
            "sbc-mujoco = sbc_ros.nodes.main:mujoco",
        ]
    },
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sbc_ros"]),
        ("share/sbc_ros", ["package.xml"]),
        ("lib/sbc_ros", ["scripts/controller", "scripts/mujoco", "scripts/plant"]),
        *((f"share/sbc_ros/{to}", sorted(glob(f"{to}/{files}"))) for to, files in SHARED.items()),
    ],
)

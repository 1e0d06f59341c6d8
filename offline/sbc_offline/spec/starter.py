"""The commented problem files that `sbc init` writes. The comments are the schema's."""

import json
import textwrap
from pathlib import Path

from sbc_offline.spec import limits
from sbc_offline.spec.document import parse_document
from sbc_offline.spec.map_file import read_occupancy
from sbc_offline.spec.map_section import map_path
from sbc_offline.spec.problem_file import parse_problem
from sbc_offline.spec.text import read_text

TEMPLATE = Path(__file__).with_name("template.yaml")
SCHEMA = Path(__file__).with_name("problem.schema.json")

_WIDTH = 96


def commented(text: str, source: str) -> str:
    """Return a problem file with each key explained, and a sample of each key that it lacks."""
    problem = parse_problem(text, source).problem
    keys = json.loads(SCHEMA.read_text(encoding="utf-8"))["properties"]
    described = {**keys, **{f"  {k}": v for k, v in keys["opacity"]["properties"].items()}}
    lines: list[str] = []
    for line in text.splitlines():
        key = line.partition(":")[0]
        if key in described:
            remark = described.pop(key)["description"]
            lines += _comment(remark, "  ") if key.startswith(" ") else ["", *_comment(remark)]
        lines.append(line)
    for key, sample in _samples(problem.states[0], problem.inputs[0]).items():
        if key in described:
            lines += ["", *_comment(f"Optional. {keys[key]['description']}"), f"# {key}: {sample}"]
    return "\n".join(lines).lstrip("\n") + "\n"


def map_files(problem: Path) -> list[Path]:
    """Return the files of a shipped problem's map, relative to the problem's folder."""
    top = parse_document(read_text(problem), str(problem), limits.PROBLEM).mapping("keys")
    keys = top["map"].mapping("keys") if "map" in top else {}
    described = [map_path(keys[key]) for key in ("file", "keepout") if key in keys]
    files = [file for path in described for file in (path, read_occupancy(path).image)]
    return [file.relative_to(problem.parent) for file in files]


def _comment(text: str, indent: str = "") -> list[str]:
    return [f"{indent}# {line}" for line in textwrap.wrap(text, _WIDTH - len(indent))]


def _samples(state: str, command: str) -> dict[str, str]:
    return {
        "constants": "{gravity: 9.81}",
        "unsafe": f'[{{where: ["({state} + 3)^2 <= 0.5^2"]}}]',
        "opacity": f"{{output: [{state}], delta: 0.5, infinite_step_secret: {{{state}: [1, 2]}}}}",
        "disturbances": "{gust: [-0.1, 0.1]}",
        "measurement_error": f"{{{state}: 0.001}}",
        "input_delay": "1",
        "input_constraints": f'["{command}^2 <= 9"]',
        "cost": "{state: 10, input: 0.1}",
        "synthesis": "{time_limit: 60}",
    }

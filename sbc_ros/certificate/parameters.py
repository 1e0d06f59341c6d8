"""The certificate as ROS 2 parameters, all under `certificate.`."""

from collections.abc import Mapping
from typing import Any

from sbc_ros.certificate.certificate import (
    Certificate,
    Iterate,
    OpacityPart,
    Piece,
    SafetyPart,
)
from sbc_ros.certificate.condition import AUGMENTED_BARRIER, BARRIER
from sbc_ros.certificate.notation import read_witness, write_polynomial, write_witness
from sbc_ros.certificate.problem_format import (
    Tree,
    read_problem,
    write_box,
    write_polynomials,
    write_problem,
)
from sbc_ros.certificate.resting.parameters import read_resting, write_resting
from sbc_ros.certificate.sampling.parameters import read_sampling, write_sampling
from sbc_ros.certificate.section import Section, number, text, whole
from sbc_ros.errors import InputError
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem

# The names and the order of the conditions' hypotheses and variables are part of the format too:
# stored witnesses refer to them.
FORMAT_VERSION = 2


def to_tree(certificate: Certificate) -> Tree:
    """Return the parameters as nested maps. Empty values stand for keys to leave out."""
    variables = _variables(certificate.problem)
    safety, sampling = certificate.safety, certificate.sampling
    tree: Tree = {
        "format_version": _version(certificate),
        "problem": write_problem(certificate.problem),
        "sampling": write_sampling(sampling, certificate.problem) if sampling else {},
        "safety": {
            "domain": write_box(safety.domain),
            "barrier": write_polynomial(safety.barrier, variables[BARRIER]),
            "policy": write_polynomials(safety.policy, variables[BARRIER]),
        },
    }
    if opacity := certificate.opacity:
        pair = variables[AUGMENTED_BARRIER]
        tree["opacity"] = {
            "offset_domain": write_box(opacity.offset_domain),
            "augmented_barrier": write_polynomial(opacity.barrier, pair),
            "shadow_policy": write_polynomials(opacity.shadow_policy, pair),
            "pair_policy": write_polynomials(opacity.pair_policy or (), pair),
            "pairing": {f"piece_{i}": _write_piece(p) for i, p in enumerate(opacity.pairing, 1)},
        }
    if part := certificate.resting_part:
        del tree["safety"]
        tree["opacity"] = {"pairing": tree.pop("opacity", {}).get("pairing", {})}
        tree["resting"] = write_resting(part, certificate.problem)
    for stage, names in variables.items():
        iterates = [iterate for iterate in certificate.history if iterate.stage == stage]
        tree.setdefault("history", {})[stage] = {
            "volumes": [float(iterate.volume) for iterate in iterates],
            "polynomials": write_polynomials([iterate.barrier for iterate in iterates], names),
        }
    tree["proof"] = [write_witness(*entry) for entry in certificate.proof.items() if entry[1]]
    return {"certificate": tree}


def from_parameters(flat: Mapping[str, Any], source: str) -> Certificate:
    """Read a certificate from parameters with dotted names. The proof is not checked."""
    section = Section(flat, source, "certificate.")
    if "format_version" not in section:
        raise InputError(
            f"{source}: there is no certificate here (no key certificate.format_version). "
            "Make one from a problem file with `sbc synth PROBLEM -o CERTIFICATE`."
        )
    version = section.one("format_version", whole(1, 2**31))
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source}: certificate.format_version is {version}, but this sbc_ros reads up to "
            f"{FORMAT_VERSION}. Upgrade sbc_ros, or write the certificate again with `sbc synth`."
        )
    problem = read_problem(section.child("problem"))
    if version == 1 and not (problem.is_plain and problem.map is None):
        raise section.error(
            "problem", "format 1 has only polynomial dynamics, affine in the inputs, and no map"
        )
    read = _read_resting_sets if version > 1 and "resting" in section else _read_barriers
    certificate = read(section, problem)
    section.refuse_unknown_keys()
    return certificate


def _read_resting_sets(section: Section, problem: Problem) -> Certificate:
    part = read_resting(section.child("resting"), problem)
    pairing = _read_pairing(section.child("opacity"), problem) if problem.opacity else ()
    return Certificate.of_resting_sets(problem, part, pairing)


def _read_barriers(section: Section, problem: Problem) -> Certificate:
    safety, names = section.child("safety"), _variables(problem)[BARRIER]
    is_sampled = "sampling" in section
    return Certificate(
        problem,
        SafetyPart(
            safety.child("domain").box(len(names), solid=True),
            safety.polynomial("barrier", names),
            safety.polynomials("policy", names, len(problem.inputs)),
        ),
        _read_opacity(section.child("opacity"), problem) if problem.opacity else None,
        dict(section.many("proof", lambda value: read_witness(text(value)))),
        _read_history(section.child("history"), problem),
        sampling=read_sampling(section.child("sampling"), problem) if is_sampled else None,
    )


def _version(certificate: Certificate) -> int:
    """Return the oldest format that can hold the certificate, so that older nodes can read it."""
    problem, parts = certificate.problem, certificate.resting_part or certificate.sampling
    return 1 if problem.is_plain and problem.map is None and not parts else FORMAT_VERSION


def _variables(problem: Problem) -> dict[str, list[str]]:
    """Return the names of the variables of each barrier: t_x for x, and s_x for x − x̂."""
    state, offset = ([f"{letter}_{name}" for name in problem.states] for letter in "ts")
    return {BARRIER: state, AUGMENTED_BARRIER: state + offset}


def _write_piece(piece: Piece) -> Tree:
    return {
        "region": piece.region + 1,
        **write_box(piece.cell),
        "matrix": [float(entry) for row in piece.matrix for entry in row],
        "offset": [float(entry) for entry in piece.offset],
        "target": piece.target + 1,
    }


def _read_piece(section: Section, problem: Problem) -> Piece:
    n, region = len(problem.states), whole(1, len(problem.initial))
    entries = tuple(map(exact, section.many("matrix", number, n * n)))
    return Piece(
        section.one("region", region) - 1,
        section.box(n),
        tuple(entries[row * n : (row + 1) * n] for row in range(n)),
        tuple(map(exact, section.many("offset", number, n))),
        section.one("target", region) - 1,
    )


def _read_opacity(section: Section, problem: Problem) -> OpacityPart:
    names, m = _variables(problem)[AUGMENTED_BARRIER], len(problem.inputs)
    return OpacityPart(
        section.child("offset_domain").box(len(problem.states), solid=True),
        section.polynomial("augmented_barrier", names),
        section.polynomials("shadow_policy", names, m),
        section.polynomials("pair_policy", names, m) if "pair_policy" in section else None,
        _read_pairing(section, problem),
    )


def _read_pairing(section: Section, problem: Problem) -> tuple[Piece, ...]:
    return tuple(
        _read_piece(child, problem) for child in section.child("pairing").numbered("piece")
    )


def _read_history(section: Section, problem: Problem) -> tuple[Iterate, ...]:
    history: list[Iterate] = []
    for stage, names in _variables(problem).items():
        volumes = section.child(stage).many("volumes", number)
        barriers = section.child(stage).polynomials("polynomials", names, len(volumes))
        history += [Iterate(stage, *pair) for pair in zip(volumes, barriers, strict=True)]
    return tuple(history)

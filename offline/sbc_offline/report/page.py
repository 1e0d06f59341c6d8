"""Putting the report's sections together."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sbc_offline.audit.coverage import coverage
from sbc_offline.audit.findings import Audit, Verdict
from sbc_offline.report import statement
from sbc_offline.report.growth import growth
from sbc_offline.report.markup import Html, badge, join, picture, section, table, tag
from sbc_offline.report.planes import planes
from sbc_offline.report.run.plot import draw_run
from sbc_offline.report.run.style import styled
from sbc_offline.report.slices import certified_sets
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.checker import Outcome
from sbc_ros.simulation.run_log import Run

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
    '<link rel="icon" href="data:,">'
)
_TONES = {Verdict.HOLDS: "good", Verdict.VIOLATED: "bad"}
_AUDIT_HEADLINES = {
    Verdict.HOLDS: "The logged run passes the audit.",
    Verdict.VIOLATED: "The logged run fails the audit.",
    Verdict.UNEXPLAINED: "The model does not explain the logged run.",
}


def report(
    certificate: Certificate, outcomes: Sequence[Outcome], log: tuple[Run, Audit] | None = None
) -> str:
    """Return the page, from the checker's ``outcomes`` and, if given, a run with its audit."""
    problem, proved = certificate.problem, all(outcome.holds for outcome in outcomes)
    with styled(), np.errstate(all="ignore"):  # an edited certificate can hold any numbers
        cuts = planes(certificate)
        sections = {
            "guarantees": statement.guarantees(problem, proved),
            **({"run": _run(*log)} if log else {}),
            "sets": certified_sets(certificate, cuts, proved),
            "proof": _proof(outcomes),
            **({} if certificate.resting else {"growth": growth(certificate, cuts[0])}),
            "model": statement.plant(problem),
        }
    header = tag(
        "header",
        tag("p", "sbc_ros certificate report", class_="kind"),
        tag("h1", problem.name),
        _proof_banner(outcomes),
        _audit_banner(log[1]) if log else "",
        tag("nav", *(tag("a", anchor.capitalize(), href=f"#{anchor}") for anchor in sections)),
    )
    style = Html(Path(__file__).with_name("report.css").read_text(encoding="utf-8"))
    head = tag(
        "head", _HEAD, tag("title", f"{problem.name}: certificate report"), tag("style", style)
    )
    body = tag("body", header, tag("main", *sections.values()))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _banner(tone: str, headline: str, detail: str) -> Html:
    return tag("p", tag("strong", headline), f" {detail}", class_=f"banner {tone}")


def _proof_banner(outcomes: Sequence[Outcome]) -> Html:
    failed = [outcome.name for outcome in outcomes if not outcome.holds]
    if failed:
        detail = f"Of {len(outcomes)} conditions, these do not hold: {', '.join(failed)}."
        return _banner("bad", "The proof fails, so nothing is guaranteed.", detail)
    detail = f"All {len(outcomes)} conditions were checked in exact arithmetic for this page."
    return _banner("good", "The proof holds.", detail)


def _audit_banner(audit: Audit) -> Html:
    headline = _AUDIT_HEADLINES.get(audit.verdict, "The audit of the logged run is undecided.")
    telling = Verdict.UNCHECKED if audit.verdict is Verdict.HOLDS else audit.verdict
    detail = next((f.statement for f in audit.findings if f.verdict is telling), "")
    return _banner(_TONES.get(audit.verdict, "open"), headline, detail)


def _proof(outcomes: Sequence[Outcome]) -> Html:
    rows = [
        (
            tag("code", outcome.name),
            outcome.statement[:1].upper() + outcome.statement[1:],
            tag(
                "span", "–" if outcome.margin is None else f"{outcome.margin:.3g}", class_="number"
            ),
            badge("holds", "good") if outcome.holds else badge("fails", "bad"),
        )
        for outcome in outcomes
    ]
    text = (
        "Each condition says that some quantity stays above zero, or for a closed bound not below "
        "it. Its margin, where it has one, is the lower bound that the proof establishes, in that "
        "quantity's own scale. It is not a distance, and a small margin proves as much as a large "
        "one."
    )
    advice: list[str] = []
    if not all(outcome.holds for outcome in outcomes):
        advice = [" ", tag("code", "sbc verify"), " searches for a state that breaks a condition."]
    headings = ("Condition", "Meaning", "Margin", "Status")
    return section("proof", "The proof", tag("p", text, *advice), table(headings, rows, ["Margin"]))


def _run(run: Run, audit: Audit) -> Html:
    rows = [
        (
            tag("strong", finding.name.capitalize()),
            finding.statement,
            badge(str(finding.verdict), _TONES.get(finding.verdict, "open")),
        )
        for finding in audit.findings
    ]
    text = [coverage(run).statement]
    if run.problem.opacity is not None:
        text += [
            " The audit plays the intruder: it judges opacity from the model and the outputs "
            "alone, without the certificate or the shadow. ",
            tag("strong", "The plot shows the true run, so share it only with those who may know."),
        ]
    plot = picture(
        draw_run(run, audit=audit), draw_run(run, audit=audit, narrow=True), "The logged run"
    )
    findings = table(("Property", "Finding", "Verdict"), rows)
    return section(
        "run", "The run and its audit", tag("p", join(text)), findings, tag("figure", plot)
    )

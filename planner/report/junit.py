"""Verdicts and model errors as JUnit XML: a suite for each scenario of each file, a case for each check."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from planner.errors import Problem
from planner.planning.answers import CheckResult, Verdict
from planner.report.text.check import explanation, finding
from planner.report.text.terminal import printable


def junit(files: Sequence[tuple[str, CheckResult | None]], problems: Sequence[Problem]) -> str:
    """A file without an outcome was only validated."""
    root = Element("testsuites", name="planner")
    for file, outcome in files:
        if outcome is None:
            _element(_element(root, "testsuite", name=file), "testcase", classname=file, name="valid", file=file)
        for scenario in outcome.scenarios if outcome else ():
            name = f"{file}: {scenario.name}"
            suite = _element(root, "testsuite", name=name)
            for verdict in (scenario.stability, *scenario.checks):
                _verdict_case(suite, name, file, verdict)
    if errors := [problem for problem in problems if problem.severity == "error"]:
        suite = _element(root, "testsuite", name="model errors")
        for problem in errors:
            place = ":".join(str(part) for part in (problem.line, problem.column) if part)
            name = f"{place}: {problem.message}" if place else problem.message
            case = _element(
                suite, "testcase", classname=problem.file or "planner", name=name, file=problem.file, line=problem.line
            )
            _element(case, "error", str(problem), message=problem.message)
    for group in (root, *root):
        for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            group.set(attribute, str(len(list(group.iter(tag)))))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="us-ascii").decode()}\n'


def _verdict_case(suite: Element, group: str, file: str, verdict: Verdict) -> None:
    name = f"{verdict.name}: {verdict.check}" if verdict.name else verdict.check
    case = _element(suite, "testcase", classname=group, name=name, file=file, line=verdict.line)
    if verdict.fails:
        _element(case, "failure", explanation(verdict), message=finding(verdict))
    else:
        _element(case, "system-out", ("" if verdict.passed else "Warning: ") + explanation(verdict))


def _element(parent: Element, tag: str, text: str = "", **attributes: object) -> Element:
    given = {name: _legal(str(value)) for name, value in attributes.items() if value is not None}
    element = SubElement(parent, tag, given)
    element.text = "\n".join(map(_legal, text.split("\n"))) or None
    return element


def _legal(text: str) -> str:
    """XML 1.0 cannot hold control characters or these two, even escaped."""
    return printable(text).replace("\ufffe", "\\ufffe").replace("\uffff", "\\uffff")

"""Failed checks and model errors as GitHub Actions workflow commands, which annotate the line at fault."""

import os
from collections.abc import Sequence
from pathlib import Path

from planner.errors import Problem
from planner.planning.answers import CheckResult, Verdict
from planner.report.text.check import explanation, tally
from planner.report.text.terminal import printable

MESSAGE_ESCAPES = str.maketrans({"%": "%25", "\n": "%0A"})
PROPERTY_ESCAPES = str.maketrans({"%": "%25", ":": "%3A", ",": "%2C"})


def annotations(files: Sequence[tuple[str, CheckResult | None]], problems: Sequence[Problem]) -> str:
    """A file without an outcome was only validated."""
    lines = [_problem(problem) for problem in problems]
    for file, outcome in files:
        for scenario in outcome.scenarios if outcome else ():
            verdicts = (scenario.stability, *scenario.checks)
            lines += [
                _verdict(file, verdict) for verdict in verdicts if not verdict.passed or verdict.basis == "too_close"
            ]
        words = tally(outcome.scenarios)[0] if outcome else "valid."
        # The runner finds a `##[command]` anywhere in a line, and a `::command` at its start.
        status = "FAIL" if outcome and not outcome.passed else "PASS"
        lines.append(printable(f"{status} {file}: {words}").replace("##[", "## ["))
    return "".join(f"{line}\n" for line in lines)


def _problem(problem: Problem) -> str:
    message = "\n".join(filter(None, [problem.message, problem.cure]))
    return _command(
        problem.severity, message, file=problem.file, line=problem.line, col=problem.column, title="planner"
    )


def _verdict(file: str, verdict: Verdict) -> str:
    level = "notice" if verdict.passed else verdict.level
    title = f"{verdict.name or verdict.check} ({verdict.scenario})"
    return _command(level, explanation(verdict), file=file, line=verdict.line, col=verdict.column, title=title)


def _from_workspace(file: str | None) -> str | None:
    """GitHub finds a file from the top of the repository, whichever folder the step ran in."""
    workspace = os.environ.get("GITHUB_WORKSPACE")
    if file and workspace and os.path.isfile(file):
        path, top = Path(file).resolve(), Path(workspace).resolve()
        return path.relative_to(top).as_posix() if path.is_relative_to(top) else file
    return file


def _command(level: str, message: str, *, file: str | None, **properties: object) -> str:
    properties = {"file": _from_workspace(file), **properties}
    given = {name: printable(str(value)) for name, value in properties.items() if value is not None}
    listed = ",".join(f"{name}={value.translate(PROPERTY_ESCAPES)}" for name, value in given.items())
    text = "\n".join(map(printable, message.split("\n")))
    return f"::{level} {listed}::{text.translate(MESSAGE_ESCAPES)}"

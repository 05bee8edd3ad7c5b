"""How a command ends: with its summary, and with what `--strict` makes of its verdict."""

from capture.serialisation import Record
from realtime.quality.verdict import Verdict
from stereomocap import options
from stereomocap_base.findings import warn_on_stderr


def print_summary(summary: Record, prose: str, json: bool, strict: bool) -> None:
    """With `json`, a person may never read the standard output, so the warnings also go to standard error."""
    verdict = Verdict.from_record(summary)
    if json:
        options.print_json(summary)
    else:
        print(prose)
    if strict:
        verdict.require_usable()
    if json:
        for finding in verdict.warnings:
            warn_on_stderr(finding)

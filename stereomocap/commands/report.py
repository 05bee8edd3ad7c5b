from pathlib import Path
from typing import Annotated

from typer import Argument

from stereomocap import options
from stereomocap.commands import export


def command(
    take: Annotated[Path, Argument(metavar="TAKE", help="The take's folder.")],
    file: Annotated[Path, Argument(metavar="FILE.html", help="The page to write.")],
    person: export.Shown = None,
    overwrite: options.Overwrite = False,
    strict: options.Strict = False,
    json: options.Json = False,
) -> None:
    """Write a web page that shows how good a take is, with its joint angles and gait."""
    from capture.take.reader import StoredTake
    from offline.analysis.report.page import write_report
    from offline.export.figures import read_chosen
    from stereomocap_base.findings import Severity

    verdict = write_report(StoredTake.open(take), file, overwrite, read_chosen(person))
    # These three keys have always had a capital, no "failed", and messages alone.
    grade = "Poor" if verdict.is_poor else verdict.grade.capitalize()
    faults = [each.message for each in verdict.warnings if each.severity >= Severity.USABLE]
    notes = [each.message for each in verdict.findings if each.severity < Severity.USABLE]
    if json:
        options.print_json({"file": file, "grade": grade, "faults": faults, "notes": notes} | verdict.to_record())
    else:
        print(f"Wrote {file}. {grade}.", *faults)
    if strict:
        verdict.require_usable()

from pathlib import Path
from typing import Annotated

from typer import Argument

from stereomocap import options


def command(
    take: Annotated[Path, Argument(metavar="TAKE", help="The take's folder.")],
    file: Annotated[Path, Argument(metavar="FILE.html", help="The page to write.")],
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Write a web page that shows how good a take is, with its joint angles and gait."""
    from capture.take.reader import StoredTake
    from offline.analysis.report.page import write_report

    verdict = write_report(StoredTake.open(take), file, overwrite)
    if json:
        options.print_json({"file": file, "grade": verdict.grade, "faults": verdict.faults, "notes": verdict.notes})
    else:
        print(f"Wrote {file}. {verdict.grade}.", *verdict.faults)

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stereomocap import options
from stereomocap_base.findings import Finding, warn_on_stderr

Stage = Annotated[
    str | None, Option("--stage", metavar="live|refined", help="Which result to use [default: the best there is].")
]
Rate = Annotated[float | None, Option("--fps", metavar="RATE", help="Resample to this rate [default: the take's].")]
Rig = Annotated[
    Path | None, Option("--rig", metavar="FILE", help="Your own humanoid for Blender: .blend .fbx .glb .gltf or .vrm")
]
Mapping = Annotated[
    Path | None, Option("--mapping", metavar="FILE", help="Names the rig's bones, if they follow no known convention.")
]
Shown = Annotated[str | None, Option("--person", metavar="K|all", help="Show only this person, from 0 [default: all].")]
MarkerNames = Annotated[
    str | None, Option("--marker-names", metavar="pose2sim", help="Use the names of Pose2Sim's model and markers.")
]


def command(
    take: Annotated[Path, Argument(metavar="TAKE", help="The take's folder.")],
    file: Annotated[
        Path, Argument(metavar="FILE", help=".bvh .glb .blend .osim .trc .mot .c3d .csv .npz .json or .toml")
    ],
    stage: Stage = None,
    person: Annotated[
        str | None,
        Option("--person", metavar="K|all", help="Whom to export, from 0; .glb and .blend can hold all [default: 0]."),
    ] = None,
    fps: Rate = None,
    marker_names: MarkerNames = None,
    rig: Rig = None,
    mapping: Mapping = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Write a take in another program's format, chosen by FILE's extension."""
    from capture.take.reader import StoredTake
    from offline.blender.character import Character
    from offline.export.clip import Clip
    from offline.export.figures import read_chosen
    from offline.export.formats import PEOPLE_LEFT_OUT, export

    clip = Clip(StoredTake.open(take), stage, fps, marker_names)
    done = export(clip, file, overwrite, Character.of(rig, mapping), person=read_chosen(person))
    announce(file, stage or clip.take.stages[-1], clip.rate_hz, json, done.files[1:], done.findings)
    for finding in done.findings:
        if json and finding.code == PEOPLE_LEFT_OUT:
            warn_on_stderr(finding)


def announce(
    file: Path, stage: str, rate_hz: float, json: bool, beside: Sequence[Path] = (), notices: Sequence[Finding] = ()
) -> None:
    if json:
        summary = {"file": file, "stage": stage, "fps": rate_hz}
        if beside:
            summary["beside"] = list(beside)
        if notices:
            summary["notices"] = [{"code": each.code, "message": each.message} for each in notices]
        options.print_json(summary)
    else:
        print(f"Wrote {', '.join(map(str, (file, *beside)))} from the {stage} result.")
        for notice in notices:
            warn_on_stderr(notice)

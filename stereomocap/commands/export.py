from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stereomocap import options

Stage = Annotated[
    str | None, Option("--stage", metavar="live|refined", help="Which result to use [default: the best there is].")
]
Rate = Annotated[float | None, Option("--fps", metavar="RATE", help="Resample to this rate [default: the take's].")]


def command(
    take: Annotated[Path, Argument(metavar="TAKE", help="The take's folder.")],
    file: Annotated[Path, Argument(metavar="FILE", help=".bvh .glb .blend .trc .mot .c3d .csv .npz .json or .toml")],
    stage: Stage = None,
    fps: Rate = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Write a take in another program's format, chosen by FILE's extension."""
    from capture.take import Take
    from offline.export.clip import Clip
    from offline.export.formats import export

    clip = Clip(Take.open(take), stage, fps)
    export(clip, file, overwrite)
    stage = stage or clip.take.stages[-1]
    if json:
        options.print_json({"file": file, "stage": stage, "fps": clip.rate_hz})
    else:
        print(f"Wrote {file} from the {stage} result.")

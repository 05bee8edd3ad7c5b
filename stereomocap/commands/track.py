from typing import Annotated

from typer import Argument

from stereomocap import options


def command(
    sources: Annotated[
        list[str], Argument(metavar="SOURCE...", help="A video, a folder of pictures or keypoints for each camera.")
    ],
    out: options.Out = None,
    people: options.People = 1,
    hands: options.Hands = False,
    height: options.Height = None,
    baseline: options.Baseline = None,
    lenses: options.Lenses = None,
    calibration: options.Calibration = None,
    size: options.Size = None,
    fps: options.Fps = None,
    filmed_fps: options.FilmedFps = None,
    offset: options.Offset = None,
    layout: options.Layout = None,
    rotate: options.Rotate = None,
    mirror: options.Mirror = None,
    model: options.Model = "full",
    models: options.Models = None,
    proportions: options.Proportions = None,
    neutral: options.Neutral = None,
    overwrite: options.Overwrite = False,
    strict: options.Strict = False,
    json: options.Json = False,
) -> None:
    """Track files into a take: every frame, as fast as possible."""
    from rich.console import Console
    from rich.progress import Progress

    from realtime.files.track import track_files
    from realtime.outputs.summary import describe
    from realtime.processes.interpreter import tune_for_frames
    from stereomocap.summaries import print_summary

    settings = options.settings(
        height=height,
        baseline=baseline,
        lenses=lenses,
        calibration=calibration,
        size=size,
        fps=fps,
        filmed_fps=filmed_fps,
        offset=offset,
        layout=layout,
        rotate=rotate,
        mirror=mirror,
        model=model,
        models=models,
        proportions=proportions,
        neutral=neutral,
        people=people,
        hands=hands,
    )
    tune_for_frames()
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4) as bar:
        task = bar.add_task("Tracking", total=None)
        summary = track_files(
            sources,
            out,
            settings,
            overwrite,
            progress=lambda at_s, end_s: bar.update(task, completed=at_s, total=end_s),
        )
    print_summary(summary, describe(summary), json, strict)

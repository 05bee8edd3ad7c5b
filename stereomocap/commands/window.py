from typer import Context


def command(context: Context) -> None:
    """Real-time motion capture from two webcams or phones, with no calibration. With no command, opens the window."""
    if context.invoked_subcommand is None:
        from gui import display

        display.check()

        from gui import app
        from realtime.processes.interpreter import tune_for_frames

        tune_for_frames()
        app.run()

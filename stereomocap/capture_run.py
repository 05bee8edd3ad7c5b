"""What `live` and `demo` do with their session: connect its outputs, show it or wait for it, and stop it."""

import sys
from pathlib import Path

from calib.setup import MOST_PEOPLE
from capture.macos import run_main_loop
from capture.serialisation import Record
from realtime.outputs.summary import describe
from realtime.processes.interpreter import tune_for_frames
from realtime.processes.signals import signals_noted
from realtime.session import Session
from stereomocap.summaries import print_summary
from stereomocap_base.errors import UserError, say_on_stderr

POLL_S = 0.1


def run(
    session: Session,
    headless: bool,
    record: Path | None,
    overwrite: bool,
    publish: str | None,
    vmc: str | None,
    vrchat: str | None,
    vrchat_trackers: str | None,
    person: int | None,
    avatar_height_m: float | None = None,
) -> None:
    tune_for_frames()
    try:
        if not headless:
            from gui import display

            display.check()
        _check_person(person, session.settings.people, has_avatar=vmc is not None or vrchat is not None)
        _attach(session, publish, vmc, vrchat, vrchat_trackers, person or 0, avatar_height_m)
        if record:
            session.start_recording(record, overwrite)
        _invite(session)
        if headless:
            session.start()
            _wait_headless(session)
        else:
            from gui import app

            app.run(session)  # which starts it, so that two threads do not import SciPy at once
    except KeyboardInterrupt:
        pass
    finally:
        with signals_noted():
            session.stop()
    if session.error:
        raise session.error


def report(session: Session, summary: Record, json: bool, strict: bool, more: str = "") -> None:
    print_summary(
        summary, "\n".join(filter(None, (describe(summary), more))), json, strict and not session.recording_error
    )
    if session.recording_error:
        raise session.recording_error


def _check_person(person: int | None, people: int, has_avatar: bool) -> None:
    if person is None:
        return
    if person not in range(people):
        numbers = "leave it out" if people == 1 else f"give 0 to {people - 1}"
        more = f", or give --people {person + 1}" if 0 < person < MOST_PEOPLE else ""
        raise UserError(
            f"--person {person} is nobody, as people are counted from 0 and --people is {people}: {numbers}{more}"
        )
    if not has_avatar:
        raise UserError("--person chooses whom an avatar follows, and there is none: add --vmc or --vrchat")


def _attach(
    session: Session,
    publish: str | None,
    vmc: str | None,
    vrchat: str | None,
    trackers: str | None,
    person: int,
    avatar_height_m: float | None,
) -> None:
    if avatar_height_m is not None and vmc is None:
        raise UserError("--avatar-height is for an avatar that gets VMC: add --vmc 127.0.0.1:39539")
    if trackers is not None and vrchat is None:
        raise UserError("--vrchat-trackers has nowhere to send them: add --vrchat 127.0.0.1:9000")
    if publish is not None:
        from realtime.outputs.publish import Publisher

        session.attach(Publisher(publish))
    if vmc is not None:
        from realtime.outputs.avatars import VmcSink

        session.attach(VmcSink(vmc, person, avatar_height_m))
    if vrchat is not None:
        from realtime.outputs.avatars import VRCHAT_REMINDER, VrchatSink

        session.attach(VrchatSink(vrchat, trackers, person))
        say_on_stderr(VRCHAT_REMINDER)


def _invite(session: Session) -> None:
    for source in session.sources:
        if source.invitation:
            from capture.sources.phone.invitation import invitation_text

            say_on_stderr(invitation_text(source.invitation))


def _wait_headless(session: Session) -> None:
    """Waits for the end or for a signal. On a terminal, says each change of state or advice."""
    said = None
    with signals_noted() as signals:
        while not signals and not session.wait(POLL_S):
            run_main_loop()
            status = session.status
            line = f"{status.state}: {status.advice}".rstrip(": ")
            if session.setup and line != said and sys.stderr.isatty():
                say_on_stderr(said := line)

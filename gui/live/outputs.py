"""Switches for the live outputs."""

import functools

from PySide6.QtWidgets import QCheckBox, QFrame, QGridLayout, QLineEdit

from body.people import person_name
from gui.context import Context
from gui.people_bar import PeopleBar
from gui.widgets import CARD_MARGIN, choice, column, field, label, styled
from realtime.outputs.avatars import VRCHAT_REMINDER, AvatarSink, VmcSink, VrchatSink
from realtime.session import Session

KINDS: dict[str, type[AvatarSink]] = {"VMC": VmcSink, "VRChat OSC": VrchatSink}
TRACKER_SETS = {"All eight trackers": None, "Hips and feet only": "hips,feet"}


class OutputsPanel(QFrame):
    """Every avatar follows the person who is chosen in `people`."""

    session: Session

    def __init__(self, context: Context, people: PeopleBar) -> None:
        super().__init__()
        self._people = people
        people.changed.connect(lambda _: self._follow_chosen())
        self.heading = label(look="heading")
        self._context = context
        grid = QGridLayout()
        self.switches: dict[str, QCheckBox] = {}
        self.addresses: dict[str, QLineEdit] = {}
        for index, (name, kind) in enumerate(KINDS.items()):
            self.switches[name] = QCheckBox(name)
            self.switches[name].clicked.connect(functools.partial(self._switch, name))
            self.addresses[name] = field(
                f"{name} receiver", "HOST:PORT", context.preferences.get(name, f"127.0.0.1:{kind.usual_port}")
            )
            grid.addWidget(self.switches[name], index, 0)
            grid.addWidget(self.addresses[name], index, 1)
        self.trackers = choice("VRChat's trackers", TRACKER_SETS)
        self.trackers.setToolTip("VRChat often follows fewer trackers better. Switch OSC on in its Action Menu.")
        self.trackers.setCurrentText(context.preferences.get("trackers", ""))
        grid.addWidget(self.trackers, len(KINDS), 1)
        grid.setSpacing(5)
        styled(self, "card").setLayout(column(self.heading, grid, gap=6, margin=CARD_MARGIN))

    def attach(self, session: Session) -> None:
        """If the session has an avatar already, its person becomes the chosen one."""
        self.session = session
        if sink := next(filter(None, map(self._sink, KINDS)), None):
            self._people.choose(sink.person)
        self._show()

    def _follow_chosen(self) -> None:
        chosen = self._people.chosen
        for sink in filter(None, map(self._sink, KINDS)):
            sink.person = chosen
        whom = f" {person_name(chosen)}" if self.session.settings.people > 1 else ""
        self.heading.setText(f"Send{whom} to an avatar")

    def _sink(self, name: str) -> AvatarSink | None:
        return next((sink for sink in self.session.sinks if isinstance(sink, KINDS[name])), None)

    def _switch(self, name: str, _checked: bool = False) -> None:
        session = self.session
        sink = self._sink(name)
        address = self.addresses[name].text()

        def failed(error: Exception) -> None:
            self._context.notices.fail(str(error).replace(KINDS[name].option, name))
            self._show()

        def switched(_: object) -> None:
            self._show()
            if KINDS[name] is VrchatSink and sink is None:
                self._context.notices.say(VRCHAT_REMINDER)

        self.switches[name].setEnabled(False)
        self._context.preferences.set(name, address)
        self._context.preferences.set("trackers", self.trackers.currentText())
        options = {"trackers": self.trackers.currentData()} if KINDS[name] is VrchatSink else {}
        person = self._people.chosen
        self._context.tasks.run(
            lambda: session.detach(sink) if sink else session.attach(KINDS[name](address, person=person, **options)),
            switched,
            failed,
        )

    def _show(self) -> None:
        self._follow_chosen()
        for name, switch in self.switches.items():
            sink = self._sink(name)
            switch.setEnabled(True)
            switch.setChecked(sink is not None)
            self.addresses[name].setEnabled(sink is None)
            if KINDS[name] is VrchatSink:
                self.trackers.setVisible(sink is None)
            if sink:
                self.addresses[name].setText(sink.address)

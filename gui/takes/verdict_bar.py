"""A take's verdict, above the take."""

from PySide6.QtWidgets import QFrame

from gui.notices import worded
from gui.widgets import label, row, styled
from realtime.quality.verdict import Verdict

# More would leave the take no room. The report lists them all.
MOST_SHOWN = 3


class VerdictBar(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.grade = label(look="heading")
        self.reasons = label(wrap=True)
        layout = row(self.grade, (self.reasons, 1), gap=14)
        layout.setContentsMargins(14, 6, 14, 6)
        self.setLayout(layout)

    def show_verdict(self, verdict: Verdict) -> None:
        lines = [worded(each.message) for each in verdict.warnings + verdict.notices]
        if len(lines) > MOST_SHOWN:
            lines[MOST_SHOWN - 1 :] = [f"The report has {len(lines) - MOST_SHOWN + 1} more remarks."]
        self.grade.setText(verdict.grade.capitalize())
        self.reasons.setText("\n".join(lines) or "The cameras agree on the skeleton, and saw most of it together.")
        styled(self, "problem" if verdict.is_poor else "notice" if verdict.worst else "card")

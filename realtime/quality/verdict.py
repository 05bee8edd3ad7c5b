"""A verdict: the findings about a result, and what follows from them for whatever is stated of it."""

from dataclasses import dataclass
from typing import Self

from capture import serialisation
from capture.serialisation import Record
from realtime.state import State
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Severity

# A rig is not trusted beyond this uncertainty, and a poor result never states less.
UNTRUSTED_DEG = 25.0


@dataclass(frozen=True)
class Verdict:
    """Everything that the user must be told of a result."""

    findings: tuple[Finding, ...] = ()

    @property
    def worst(self) -> Finding | None:
        """The first of the gravest findings, if any lowers the grade."""
        lowering = [each for each in self.findings if each.severity >= Severity.USABLE]
        return max(lowering, key=lambda each: each.severity, default=None)

    @property
    def grade(self) -> str:
        """ "good", "usable", "poor" or "failed"."""
        return self.worst.severity.name.lower() if self.worst else "good"

    @property
    def is_poor(self) -> bool:
        """Or worse."""
        return self.worst is not None and self.worst.severity >= Severity.POOR

    @property
    def warnings(self) -> list[Finding]:
        """The gravest first."""
        warnings = [each for each in self.findings if each.severity > Severity.NOTICE]
        return sorted(warnings, key=lambda each: -each.severity)

    @property
    def notices(self) -> list[Finding]:
        return [each for each in self.findings if each.severity is Severity.NOTICE]

    def stated_state(self, state: State) -> State:
        """Never `tracking` while the result is poor."""
        if state is not State.TRACKING or not (self.worst and self.is_poor):
            return state
        return State.RECOVERING if self.worst.code in ("views_disagree", "clock_drift") else State.CALIBRATING

    def stated_uncertainty_deg(self, uncertainty_deg: float | None) -> float | None:
        """A covariance holds only while the model does, which a poor result shows not to be so."""
        return max(uncertainty_deg, UNTRUSTED_DEG) if uncertainty_deg and self.is_poor else uncertainty_deg

    def to_record(self) -> Record:
        return {
            "verdict": self.grade,
            "warnings": serialisation.of_findings(self.warnings),
            "notices": serialisation.of_findings(self.notices),
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Raises one of `serialisation.MALFORMED` if the record holds no verdict."""
        return cls(serialisation.read_findings(record["warnings"] + record["notices"]))

    def lines(self) -> list[str]:
        return [
            f"Verdict: {self.grade}.",
            *(f"Warning: {each.message}" for each in self.warnings),
            *(f"Note: {each.message}" for each in self.notices),
        ]

    def require_usable(self, subject: str = "") -> None:
        """What `--strict` does."""
        if self.worst and self.is_poor:
            raise UserError(f"the verdict{subject} is {self.grade}: {self.worst.message}")

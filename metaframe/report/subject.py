"""What only the user can say of an analysis: its outcome and its arms."""

from dataclasses import dataclass
from typing import Any

from metaframe._support.wording import sentence_case
from metaframe.data.table_columns import ARMS, ArmHeading
from metaframe.report.plots.row import check_pair, check_text


@dataclass(frozen=True)
class Subject:
    """The outcome's name, the treated and control arms' names, and what each side favours."""

    outcome: str | None = None
    arms: tuple[str, str] | None = None
    favours: tuple[str, str] | None = None
    risk_of_bias: Any = ()

    def __post_init__(self) -> None:
        check_text("outcome", self.outcome)
        check_pair("arms", self.arms, '("Aspirin", "Placebo")')
        check_pair("favours", self.favours, '("Favours aspirin", "Favours placebo")')

    @property
    def arm_headings(self) -> tuple[str, str] | None:
        """The arms' names as they stand over columns."""
        return self.arms and (as_heading(self.arms[0]), as_heading(self.arms[1]))


def as_heading(name: str) -> str:
    """A name with a capital, unless its first word has one of its own, as pH and mRNA do."""
    return sentence_case(name) if name.partition(" ")[0].islower() else name


def heading_with_arms(heading: str, arms: tuple[str, str] | None, joint: str = "\n") -> str:
    """A data column's heading: the arm's name, then what the column holds."""
    if not isinstance(heading, ArmHeading):
        return heading
    return joint.join(filter(None, [(arms or ARMS)[heading.arm], heading.holds]))

"""The base class of every strategy."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar

from metaframe import limits
from metaframe.errors import ArgumentTypeError, NotApplicableError, OptionError
from metaframe.formula.data import ModelData
from metaframe.formula.studies import StudyData
from metaframe.wording import count, listing

if TYPE_CHECKING:
    from metaframe.inference.fit import Fit


@dataclasses.dataclass(frozen=True)
class Inference(ABC):
    """A method of inference: a frozen dataclass that holds options and nothing else.

    A strategy of your own subclasses this and defines `fit`. By default it is offered any
    aggregate data without moderators; the class attributes, or `obstacle`, change that.

    Attributes
    ----------
    measures : tuple of str or None
        The left sides it takes, with ``"participants"`` for participant data. None is every
        aggregate left side.
    takes_moderators : bool
    min_studies, max_studies : int
    references : tuple of str
        Papers to cite for the method.
    """

    measures: ClassVar[tuple[str, ...] | None] = None
    takes_moderators: ClassVar[bool] = False
    min_studies: ClassVar[int] = 1
    max_studies: ClassVar[int] = limits.MAX_STUDIES
    references: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def fit(self, data: Any, level: float) -> Fit:
        """Fit data that `obstacle` has accepted. Users call `MetaModel.fit`.

        Parameters
        ----------
        data : StudyData
            Or participant data, if `measures` allows it.
        level : float
            The fit's default confidence level.
        """

    def obstacle(self, data: ModelData) -> str | None:
        """Why the strategy does not apply to `data`, as a clause; None if it does."""
        if self.measures is None and not isinstance(data, StudyData):
            return "it needs one estimate per study, which model.two_stage() gives"
        if self.measures is not None and data.measure not in self.measures:
            kinds = (
                "participant data" if m == "participants" else f"{m}(...)" for m in self.measures
            )
            return f"it needs {listing(kinds, 'or')}"
        if data.has_moderators and not self.takes_moderators:
            return "it estimates one overall effect and takes no moderators"
        if data.k < self.min_studies:
            return f"it needs at least {count(self.min_studies)}, not {data.k}"
        if data.k > self.max_studies:
            return f"it takes at most {count(self.max_studies)}, not {data.k:,}"
        return None

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        """The forms of a built-in strategy that join the default comparison. They must be quick."""
        return ()

    @property
    def label(self) -> str:
        """The call that makes this strategy, without the options left at their defaults."""
        options = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)
            if repr(getattr(self, field.name)) != repr(field.default)
        ]
        return f"{type(self).__name__}({', '.join(options)})"


def built_in_strategies() -> list[type[Inference]]:
    """Every public strategy of the package, by name."""

    def descendants(parent: Any) -> Iterator[Any]:
        for child in parent.__subclasses__():
            yield child
            yield from descendants(child)

    found = {
        cls.__name__: cls
        for cls in descendants(Inference)
        if cls.__module__.startswith("metaframe.") and not cls.__name__.startswith("_")
    }
    return [found[name] for name in sorted(found)]


def check_strategy(inference: Any) -> None:
    """Refuse anything that is not a strategy, and say how to write one."""
    if isinstance(inference, type) and issubclass(inference, Inference):
        raise ArgumentTypeError(f"Call the strategy to make one: {inference.__name__}().")
    if not isinstance(inference, Inference):
        raise ArgumentTypeError(
            f"Expected a strategy such as metaframe.SignFlip(), but got {inference!r}."
        )


def strategy_list(inferences: Any) -> list[Inference]:
    """One strategy or several, as a checked list that is not empty."""
    several = isinstance(inferences, Iterable) and not isinstance(inferences, str)
    chosen = list(inferences) if several else [inferences]
    if not chosen:
        raise OptionError("The list of strategies is empty. Give some, such as [mf.SignFlip()].")
    for inference in chosen:
        check_strategy(inference)
    return chosen


def run(inference: Inference, data: ModelData, level: float) -> Fit:
    """Fit, if the strategy applies. Warnings stay in ``fit.warnings`` and are not given."""
    check_strategy(inference)
    obstacle = inference.obstacle(data)
    if obstacle is None:
        return inference.fit(data, level)
    others = [cls.__name__ for cls in built_in_strategies() if cls().obstacle(data) is None]
    way_out = f" Use {listing(others, 'or', most=None)}." if others else ""
    raise NotApplicableError(f"{inference.label} does not apply here: {obstacle}.{way_out}")

"""The base class of every strategy, and what strategies hand back."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from metaframe._support import limits
from metaframe._support.types import Flags, Floats
from metaframe._support.wording import count, listing
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyGroups
from metaframe.errors import ArgumentTypeError, NotApplicableError, OptionError


def with_options(phrase: str, *options: str) -> str:
    """A phrase, followed in brackets by those options that are not empty."""
    listed = "; ".join(filter(None, options))
    return f"{phrase} ({listed})" if listed else phrase


def random_draws(n: int, seed: int, what: str) -> str:
    """The size and seed of a Monte Carlo sample."""
    return f"up to {n:,} {what}, seed {seed}"


class GroupFits(NamedTuple):
    """What fitting each group by itself would give.

    Attributes
    ----------
    numbers : numpy.ndarray
        A row for each group, with the numeric columns of ``tidy()``.
    done : numpy.ndarray of bool
        False for a group that needs its own fit after all, such as for a warning's wording.
    warnings : dict
        The warning for every group with a certain number of studies.
    """

    numbers: Floats
    done: Flags
    warnings: dict[int, str]


GroupFitter = Callable[[StudyGroups], GroupFits]


FitT_co = TypeVar("FitT_co", covariant=True)


@dataclasses.dataclass(frozen=True)
class Route:
    """How a strategy treats a kind of data other than independent studies.

    Each function stands in for the strategy's method of that name, and takes the strategy first.
    One that is left out is the strategy's own. A route for `Inference` itself, listed last, serves
    every other strategy.
    """

    fit: Callable[[Any, Any, float], Any]
    obstacle: Callable[[Any, Any], str | None]
    methods_phrase: Callable[[Any, Any], str] | None = None
    name_in_words: Callable[[Any, Any], str] | None = None
    is_monotone: Callable[[Any, Any], bool] | None = None


def _routed(owner: type, method: Callable[..., Any]) -> Callable[..., Any]:
    """A strategy's method, which gives way where the data's kind has a route for the strategy."""

    @functools.wraps(method)
    def chosen(self: Any, data: Any, *arguments: Any, **options: Any) -> Any:
        for strategy, route in data.kind.routes.items() if self.follows_routes else ():
            # A user's subclass keeps its own method, and reaches the route through super().
            if strategy is Inference or (
                isinstance(self, strategy) and issubclass(strategy, owner)
            ):
                stand_in = getattr(route, method.__name__) or method
                return stand_in(self, data, *arguments, **options)
        return method(self, data, *arguments, **options)

    return chosen


def _follow_routes(strategy: type) -> None:
    for field in dataclasses.fields(Route):
        if inspect.isfunction(method := vars(strategy).get(field.name)):
            setattr(strategy, field.name, _routed(strategy, method))


@dataclasses.dataclass(frozen=True)
class Inference(ABC, Generic[FitT_co]):
    """A method of inference: a frozen dataclass that holds options and nothing else.

    A strategy of your own subclasses this and defines `fit`. By default it is offered any
    aggregate data without moderators; the class attributes, or `obstacle`, change that.
    Subclassing ``Inference[MyFit]`` tells an editor what `MetaModel.fit` returns.

    Attributes
    ----------
    measures : tuple of str or None
        The left sides it takes, with ``"participants"`` for participant data. None is every
        aggregate left side.
    kinds : tuple of str
        The names of the kinds that it takes, if it is for a `Kind` other than those built in.
    takes_moderators, takes_clusters : bool
    min_studies, max_studies : int
    needs_residual_df : bool
        Whether there must be more studies than coefficients.
    references : tuple of str
        Papers to cite for the method.
    """

    measures: ClassVar[tuple[str, ...] | None] = None
    kinds: ClassVar[tuple[str, ...]] = ()
    takes_moderators: ClassVar[bool] = False
    takes_clusters: ClassVar[bool] = False
    min_studies: ClassVar[int] = 1
    max_studies: ClassVar[int] = limits.MAX_STUDIES
    needs_residual_df: ClassVar[bool] = False
    references: ClassVar[tuple[str, ...]] = ()
    # False for a strategy that only picks another, which then takes its own route.
    follows_routes: ClassVar[bool] = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _follow_routes(cls)

    @abstractmethod
    def fit(self, data: Any, level: float) -> FitT_co:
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
        if self.kinds and data.kind.name not in self.kinds:
            return f"it needs {listing(self.kinds, 'or')}"
        if not self.kinds and (refusal := data.kind.refusal(self)):
            return refusal
        if self.measures is not None and data.measure not in self.measures:
            kinds = (
                "participant data" if m == "participants" else f"{m}(...)" for m in self.measures
            )
            return f"it needs {listing(kinds, 'or')}"
        if data.has_moderators and not self.takes_moderators:
            return "it estimates one overall effect and takes no moderators"
        saturated = data.has_moderators and data.as_studies and data.as_studies.residual_df < 1
        if saturated and self.needs_residual_df:
            return "it needs more studies than coefficients"
        if data.k < self.min_studies:
            return f"it needs at least {count(self.min_studies)}, not {data.k}"
        if data.k > self.max_studies:
            return f"it takes at most {count(self.max_studies)}, not {data.k:,}"
        return None

    def name_in_words(self, data: ModelData) -> str:
        """A short name for figures, such as "Hartung–Knapp (REML)". Empty means the fit's title."""
        return ""

    def methods_phrase(self, data: ModelData) -> str:
        """What completes "We used" in a methods paragraph. Empty means the name and options."""
        return ""

    def is_monotone(self, data: ModelData) -> bool:
        """Whether the one-sided p-value is known to be monotone in the null value."""
        return False

    def tau2_estimator(self) -> str | float | None:
        """How inverse-variance weights get τ², for checks that refit; None if there are none."""
        return None

    def alternatives(self, fit: Any) -> list[tuple[str, Any]]:
        """Fits under other assumptions that a summary sets beside this one, each with a heading."""
        return []

    def group_fitter(self, level: float, n_groups: int) -> GroupFitter | None:
        """A built-in strategy's quicker way for `fit_by` to fit this many groups, if it has one."""
        return None

    @classmethod
    def monotone_form(cls) -> Inference:
        """The form of a built-in strategy to suggest where a monotone one is needed."""
        return cls()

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


_follow_routes(Inference)


def built_in_strategies() -> list[type[Inference]]:
    """Every public strategy of the package, by name."""

    def descendants(parent: Any) -> Iterator[Any]:
        for child in parent.__subclasses__():
            yield child
            yield from descendants(child)

    found = {
        cls.__name__: cls
        for cls in descendants(Inference)
        if cls.__module__.startswith("metaframe.")
        and not cls.__name__.startswith("_")
        and not inspect.isabstract(cls)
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


def run(inference: Inference[FitT_co], data: ModelData, level: float) -> FitT_co:
    """Fit, if the strategy applies. Warnings stay in ``fit.warnings`` and are not given."""
    check_strategy(inference)
    data = data.for_estimates()
    obstacle = inference.obstacle(data)
    if obstacle is None:
        fit: Any = inference.fit(data, level)
        if not fit.uses_counts and (obstacle := data.estimates_obstacle()):
            raise NotApplicableError(f"{inference.label} does not apply here: {obstacle}.")
        return fit
    others = [cls.__name__ for cls in built_in_strategies() if cls().obstacle(data) is None]
    way_out = f" Use {listing(others, 'or', most=None)}." if others else ""
    raise NotApplicableError(f"{inference.label} does not apply here: {obstacle}.{way_out}")


class Advice(NamedTuple):
    """A strategy for a design, and one sentence on why. Neither may depend on the effects."""

    strategy: Inference
    reason: str

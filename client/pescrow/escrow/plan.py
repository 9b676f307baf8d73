"""The plan: everything that is fixed before the data, with every default resolved."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import tomli_w

from pescrow.errors import NewerFormat, PlanError
from pescrow.escrow import oversight
from pescrow.escrow.data_spec import DataSpec, parse_data
from pescrow.escrow.oversight import Oversight
from pescrow.limits import LIMITS
from pescrow.procedures.edges import Edges
from pescrow.procedures.method import Guarantee, Interactive, Method, Sequential
from pescrow.procedures.registry import PROCEDURES
from pescrow.procedures.settings import FORMAT, Settings
from pescrow.text import quoted, suggest


@dataclass(frozen=True)
class Plan:
    r"""Everything about a study that is fixed before the data, with every default filled in.

    A plan never changes. Make one with `pescrow.load_plan`, `Plan.from_toml` or `Plan.from_dict`.

    Attributes:
        title: The study's title, or "".
        procedure: The name of the procedure, such as "holm" or "graphical".
        alpha: The level, as an exact fraction.
        data: The [data] table, which says which columns are deposited and how they are read.
        resolved: The whole TOML document, with its defaults.
        method: The procedure with its settings.
        edges: The graph between hypotheses, if the plan has one.
        oversight: The plan's `registry`, `approvals` and `committee`.

    Example:
        >>> holm = Plan.from_toml('procedure = "holm"\nalpha = 0.05')
        >>> holm.alpha, holm.guarantee.error_rate
        (Fraction(1, 20), 'FWER')
    """

    title: str
    procedure: str
    alpha: Fraction
    data: DataSpec = field(repr=False)
    resolved: Mapping[str, Any] = field(repr=False, hash=False)
    method: Method = field(repr=False, compare=False)
    edges: Edges | None = field(default=None, repr=False, compare=False)
    oversight: Oversight = field(default=Oversight(), repr=False)

    @classmethod
    def from_toml(cls, text: str, *, default_format: int = FORMAT) -> "Plan":
        """Read a plan from its text. To read a file, with the edges that it names, use `pescrow.load_plan`.

        Args:
            text: The plan, in TOML.
            default_format: The format of a plan that has no `format` key.

        Returns:
            The plan.

        Raises:
            PlanError: The plan is not valid. The message names the key at fault.
            NewerFormat: The plan was written for a later release of pescrow.
            LimitExceeded: The plan is too large.
        """
        if not isinstance(text, str):
            raise PlanError(f"A plan must be text, not {type(text).__name__}. For a file, use load_plan.")
        LIMITS.enforce("plan_bytes", len(text))
        try:
            document = tomllib.loads(text.removeprefix("\ufeff"), parse_float=Decimal)
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise PlanError(
                f"The plan is not valid TOML: {error}. Is this the plan's file? Text needs straight quotes."
            ) from None
        return cls.from_dict({"format": default_format, **document})

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Plan":
        """Read a plan from the dictionary that its TOML would give.

        Args:
            document: The keys and tables of the plan.

        Returns:
            The plan.

        Raises:
            PlanError: The plan is not valid. The message names the key at fault.
            NewerFormat: The plan was written for a later release of pescrow.
            LimitExceeded: The plan is too large.

        Example:
            >>> Plan.from_dict({"procedure": "bh", "alpha": "1/10"}).procedure
            'bh'
        """
        top = Settings(document)
        if (version := top.integer("format", FORMAT, low=1, high=2**31)) > FORMAT:
            raise NewerFormat(
                f"The plan is of format {version}; this release reads up to {FORMAT}. Upgrade pescrow."
            )
        top.format = version
        top.allow(
            "format",
            "title",
            "procedure",
            "alpha",
            "data",
            *PROCEDURES,
            since_2=("sided", "labels", *oversight.KEYS),
        )
        title = top.text("title", "")
        LIMITS.enforce("note_bytes", len(title.encode(errors="replace")))
        procedure = top.choice("procedure", list(PROCEDURES))
        alpha = top.probability("alpha")
        for other in PROCEDURES:
            if other in top and other != procedure:
                raise PlanError(
                    f"The plan has a table [{other}], but its procedure is {procedure}. Remove it."
                )
        data_table = Settings(document.get("data", {}), "data", version)
        data = parse_data(data_table)
        own = Settings(document.get(procedure, {}), procedure, version)
        method = PROCEDURES[procedure](own, alpha, data)
        if data.missing == "not-tested":
            _check_not_tested(method, own)
        if data.expect and method.family is not None:
            _check_same_family(data.expect, method.family, procedure)
        _check_sided(top.choice("sided", ("one", "two")) if "sided" in top else None, data, method)
        if "labels" in top:
            top.resolved["labels"] = _read_labels(top, method, data)
        _check_looks(data, method)
        overseen = oversight.read_oversight(top, interactive=isinstance(method, Interactive))
        resolved = {**top.resolved, procedure: own.resolved, "data": data_table.resolved}
        return cls(title, procedure, alpha, data, resolved, method, oversight=overseen)

    def to_toml(self) -> str:
        """Write the plan with every default spelled out, as it is registered.

        Returns:
            TOML text that `from_toml` reads back as an equal plan. It does not hold the edges.
        """
        return tomli_w.dumps(self.resolved)

    @property
    def format(self) -> int:
        """The format of the study's log and bundle."""
        return int(self.resolved["format"])

    @property
    def interactive(self) -> bool:
        """Whether an analyst steers the procedure. If not, the study concludes on its data alone."""
        return isinstance(self.method, Interactive)

    @property
    def looks(self) -> int:
        """How many analyses the plan has: 1, unless it has interim analyses."""
        return self.method.looks if isinstance(self.method, Sequential) else 1

    @property
    def staged(self) -> bool:
        """Whether the data come in numbered looks, as with interim analyses or a committee."""
        return isinstance(self.method, Sequential) or self.oversight.committee

    @property
    def guarantee(self) -> Guarantee:
        """What the procedure promises about its rejections, and what it assumes."""
        return self.method.guarantee

    @property
    def sided(self) -> str | None:
        """Whether the p-values and the level are "one"-sided or "two"-sided. None if the plan is silent."""
        return self.resolved.get("sided")

    @property
    def two_sided(self) -> bool:
        """Whether the plan says that its p-values are two-sided, or has pescrow compute two-sided ones."""
        return _is_two_sided(self.sided, self.data)

    @property
    def labels(self) -> Mapping[str, str]:
        """The description of each hypothesis that has one, by its id."""
        return dict(self.resolved.get("labels", {}))

    def notices(self) -> list[str]:
        """Find what looks like a mistake in the plan, such as levels that were typed as weights.

        Returns:
            A message for each likely mistake. No data is needed, and the plan is valid regardless.
        """
        notices = self.method.plan_notices()
        if not self.interactive and self.data.scale == "z" and self.two_sided and self.sided is None:
            confirm = ' If both directions are meant, say so with sided = "two".' if self.format >= 2 else ""
            notices.append(
                "The z-values become two-sided p-values, so an effect in the harmful direction can be "
                f'rejected too. For one direction only, set tail = "upper" or "lower" in [data].{confirm}'
            )
        return notices

    def with_data(self, **keys: object) -> "Plan":
        """Make a plan like this one, with some keys of [data] replaced.

        Args:
            **keys: The keys of [data] and their new values.

        Returns:
            The new plan.

        Raises:
            PlanError: A key is unknown, or its value is not valid.

        Example:
            >>> Plan.from_dict({"procedure": "holm", "alpha": 0.05}).with_data(p="pvalue").data.p
            ('pvalue',)
        """
        document = {**self.resolved, "data": {**self.resolved["data"], **keys}}
        return replace(Plan.from_dict(document), edges=self.edges)

    def with_edges(self, edges: Edges | Iterable[Sequence[object]]) -> "Plan":
        """Make a plan like this one, with a graph between its hypotheses.

        Args:
            edges: The (parent id, child id) pairs.

        Returns:
            The new plan.

        Raises:
            DataError: An edge is not a pair of two different ids, or the procedure cannot use the graph.
            LimitExceeded: The graph is too large.
        """
        graph = edges if isinstance(edges, Edges) else Edges.from_pairs(edges)
        self.method.check_edges(graph)
        return replace(self, edges=graph)

    def check_complete(self) -> None:
        """Check that the plan is ready to be registered.

        Raises:
            PlanError: The plan lacks the graph that it names, or that its procedure needs.
        """
        if self.edges is None:
            if self.data.edges:
                raise PlanError(
                    "The plan names a file of edges that was not read. "
                    "Use pescrow.load_plan(path), or plan.with_edges(pairs)."
                )
            self.method.check_edges(None)


def _check_not_tested(method: Method, own: Settings) -> None:
    """Refuse a procedure under which a row with the p-value 1 is not simply a row that is never rejected."""
    if isinstance(method, Interactive):
        raise PlanError('missing = "not-tested" is for sealed procedures. Use missing = "drop" here.')
    if own.resolved.get("smoothing", "none") != "none":
        raise PlanError(
            'Smoothing can reject a hypothesis that has no p-value of its own, which missing = "not-tested" '
            'rules out. Set smoothing = "none", or give such rows the p-value 1.'
        )


def _check_same_family(expected: Sequence[str], named: Sequence[str], procedure: str) -> None:
    """Refuse two lists of ids that no data could both satisfy."""
    if different := set(expected) ^ set(named):
        raise PlanError(
            f"'expect' in [data] and the table [{procedure}] name different rows: only one of them has "
            f"{quoted(min(different))}. Remove 'expect', since that table already fixes the family."
        )


def _check_looks(data: DataSpec, method: Method) -> None:
    """Refuse the keys of [data] that need interim analyses, or that cannot go with them."""
    if not isinstance(method, Sequential):
        if data.information or data.look:
            key = "information" if data.information else "look"
            raise PlanError(
                f"'{key}' in [data] is for interim analyses, and the plan has no 'looks'. Remove it."
            )
    elif data.expect or data.missing == "not-tested":
        key = "'expect'" if data.expect else 'missing = "not-tested"'
        raise PlanError(
            f"{key} cannot go with interim analyses, whose plan lists the rows of each look. Remove it."
        )


def _is_two_sided(sided: str | None, data: DataSpec) -> bool:
    return (
        sided == "two"
        or (data.scale == "z" and data.tail == "two-sided")
        or (data.test is not None and data.test.alternative == "two-sided")
    )


def _check_sided(sided: str | None, data: DataSpec, method: Method) -> None:
    """Refuse a plan whose p-values would not have the sides that it declares, or that its method needs."""
    if method.one_sided_feature and _is_two_sided(sided, data):
        raise PlanError(
            f"The plan has two-sided p-values, but {method.one_sided_feature} must have one-sided ones. "
            'Set sided = "one" with the one-sided level. If pescrow computes the p-values, also give a '
            "one-sided 'tail' in [data] or 'alternative' in [data.test]."
        )
    if sided and data.test is not None and (sided == "two") != (data.test.alternative == "two-sided"):
        raise PlanError(
            f'The plan has sided = "{sided}", but alternative = "{data.test.alternative}" in [data.test]. '
            "Change one of them."
        )
    if data.scale != "z" or method.reads == "z":
        return
    if sided == "one" and data.tail == "two-sided":
        raise PlanError(
            'The plan has sided = "one", but its z-values would become two-sided p-values, so an effect in '
            'the harmful direction would count. Set tail = "upper" or tail = "lower" in [data].'
        )
    if sided == "two" and data.tail != "two-sided":
        raise PlanError(
            f'The plan has sided = "two", but tail = "{data.tail}" in [data] gives one-sided p-values. '
            "Change one of them."
        )


def _read_labels(top: Settings, method: Method, data: DataSpec) -> dict[str, str]:
    labels = top.table["labels"]
    if not isinstance(labels, Mapping) or not all(
        isinstance(text, str) and text and "\0" not in text for pair in labels.items() for text in pair
    ):
        raise top.fault("labels", 'a table of ids and texts, such as {H1 = "Overall survival"}')
    known = dict.fromkeys((*(method.hypotheses or ()), *(method.family or data.expect)))
    for name, text in labels.items():
        LIMITS.enforce("note_bytes", len(text.encode(errors="replace")))
        if known and name not in known:
            raise PlanError(
                f"'labels' names {quoted(name)}, which the plan does not test. {suggest(name, known)}"
            )
    return dict(labels)

"""Which filter flies, with what settings, and under what name."""

import ast
import json
import tomllib
from contextlib import suppress
from copy import deepcopy
from numbers import Real
from typing import Annotated, Any, Literal, Self

from cyclopts import Parameter
from pydantic import (
    Field,
    JsonValue,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from magk_bench.loading.filters import BUILT_IN
from magk_bench.loading.imports import is_import_path
from magk_env.files.storage import Table
from magk_safety.filters.links.network import Links

FILTERS = *BUILT_IN, "none"


class FilterChoice(Table):
    """Four fields are short for the filter's keywords `horizon`, `fallback` and `links`.

    Those keywords are held there however they were given, since they unrank a row.
    """

    filter: str = "gatekeeper"
    """gatekeeper, backup-cbf, predictive, shield, cbf-qp, none, module:Name or file.py:Name; or
    naive, the paper's algorithm over links, which is not safe."""
    filter_setting: Annotated[tuple[str, ...], Parameter(metavar="KEY=VALUE")] = Field(
        default=(), exclude=True, repr=False
    )
    """A keyword for the filter, such as margin=2; repeat it for more."""
    filter_settings: Annotated[dict[str, JsonValue] | None, Parameter(parse=False)] = None
    filter_name: str | None = None
    """The filter's name in the row. [default: the filter and its settings]"""
    rollout: bool = False
    """Look ahead by flying a copy of the policy, if it has no plan or there are links."""
    horizon: float | None = Field(default=None, ge=0)
    """Seconds of look-ahead; 0 is one step. [default: 3 turn radii / top speed, or a plan's
    own length]"""
    fallback: Literal["commitment", "nearest"] = "commitment"
    """What gatekeeper flies in place of a rejected action."""
    delay: float | None = Field(default=None, ge=0)
    """Seconds that a message between followers may take."""
    loss: float | None = Field(default=None, ge=0, le=1)
    """The share of such messages that is lost, 0 to 1."""

    @model_validator(mode="before")
    @classmethod
    def _gather(cls, table: Any) -> Any:
        """Puts each keyword in its one place, so that equal choices are equal."""
        if not (isinstance(table, dict) and table.keys() & {"filter_setting", "filter_settings"}):
            return table
        own, words = table.get("filter_settings") or {}, table.get("filter_setting", ())
        if not (isinstance(own, dict) and isinstance(words, list | tuple)):
            return table  # for its field to refuse
        own = own | dict(map(_read_setting, words))
        short = _take_shorthands(own)
        if twice := [name for name in short if table.get(name) is not None]:
            raise ValueError(f"give --{twice[0]} or a --filter-setting for it, but not both")
        return table | short | {"filter_setting": (), "filter_settings": own or None}

    @field_validator("filter")
    @classmethod
    def _known(cls, name: str) -> str:
        if name.strip().lower() not in FILTERS and not is_import_path(name):
            raise ValueError(f"give {', '.join(FILTERS)}, module:name or file.py:name")
        return name if is_import_path(name) else name.strip().lower()

    @field_validator("filter_name")
    @classmethod
    def _not_built_in(cls, name: str | None) -> str | None:
        if name and name.strip().lower() in FILTERS:
            raise ValueError(f"{name.strip()} is the name of a built-in filter; choose another")
        return (name or "").strip() or None

    @field_validator("horizon", mode="wrap")
    @classmethod
    def _still_whole(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """A user's filter may count its horizon in steps."""
        seconds = check(given)
        return int(seconds) if seconds is not None and str(given).isdecimal() else seconds

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, value in (self.filter_settings or {}).items():
            if not key.isidentifier():
                raise ValueError(f"a filter's setting is named as in Python, and not {key!r:.40}")
            if not is_plain(value):
                raise ValueError(f"the filter's {key} is not finite, which a result cannot hold")
            if key in self._shorthands():
                raise ValueError(
                    f"the filter's {key} is given twice: leave out its --filter-setting"
                )
        if self.filter == "none" and (self.filter_keywords() or self.filter_name or self.rollout):
            given = self.model_dump(include={*FilterChoice.model_fields}, exclude_defaults=True)
            flag = min(given.keys() - {"filter"}).replace("_", "-").replace("settings", "setting")
            raise ValueError(f"--{flag} does not apply to --filter none")
        return self

    def links(self) -> Links | None:
        ideal = self.delay is None and self.loss is None and self.filter != "naive"
        return None if ideal else Links(self.delay or 0.0, self.loss or 0.0)

    def filter_keywords(self) -> dict[str, Any]:
        """What the filter's constructor is passed, after the mission: only what was given."""
        own = deepcopy(self.filter_settings or {})  # a filter may change what it is given
        return own | self._shorthands()

    def _shorthands(self) -> dict[str, Any]:
        fallback = None if self.fallback == "commitment" else self.fallback
        keywords = {"horizon": self.horizon, "fallback": fallback, "links": self.links()}
        return {key: value for key, value in keywords.items() if value is not None}

    def own_settings(self) -> list[str]:
        """As KEY=VALUE, in the order of their keys."""
        return [f"{key}={value!r}" for key, value in sorted((self.filter_settings or {}).items())]

    def filter_title(self) -> str:
        own = ", ".join(self.own_settings())
        return self.filter_name or (f"{self.filter}({own})" if own else self.filter)


def is_plain(value: object) -> bool:
    """Whether a result file would give it back as it is."""
    try:
        return bool(json.loads(json.dumps(value, allow_nan=False)) == value)
    except (TypeError, ValueError, RecursionError):
        return False


def _read_setting(words: object) -> tuple[str, Any]:
    """Python's spellings are read too, or else False would be text, and so true."""
    key, equals, text = map(str.strip, str(words).partition("="))
    if not equals:
        raise ValueError(f"--filter-setting is KEY=VALUE, such as margin=2, not {words!r:.40}")
    for read in (
        json.loads,
        lambda text: tomllib.loads(f"value = {text}")["value"],
        ast.literal_eval,
    ):
        with suppress(MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
            return key, json.loads(json.dumps(read(text)))
    return key, text


def _take_shorthands(own: dict[str, Any]) -> dict[str, Any]:
    """Removes the keywords that a field can say, and returns them by field."""
    fields = {}
    if isinstance(own.get("horizon"), Real) and not isinstance(own["horizon"], bool):
        fields["horizon"] = own.pop("horizon")
    if own.get("fallback") == "nearest":
        fields["fallback"] = own.pop("fallback")
    if isinstance(own.get("links"), dict):
        if not own["links"].keys() <= {"delay", "loss"}:
            raise ValueError("the setting links is a table of delay and loss")
        fields |= own.pop("links") or {"delay": 0}
    return fields

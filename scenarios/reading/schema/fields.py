"""The building blocks of the scenario schema: kinds of value, and sections that know their line."""

import datetime
import re
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from scenarios.errors import InputError
from scenarios.reading.text.problems import Problems, suggest
from scenarios.reading.text.timestamps import parse_date
from scenarios.reading.text.values import parse_clock, parse_flag, parse_number
from scenarios.reading.text.yaml_file import Section, Unquoted, typed

_SECONDS_IN = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
_CURLY_QUOTES = "\u201c\u201d\u201e\u2018\u2019"


def _text(value: Any) -> Any:
    if isinstance(value, Unquoted):
        return value.strip().strip(_CURLY_QUOTES)
    if isinstance(value, bool | list | tuple | dict) or value is None:
        return value
    return str(value)


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("must be a number.")
    if isinstance(value, str):
        return parse_number(_text(value), None if "," in value else ".")
    return value


def _flag(value: Any) -> Any:
    return parse_flag(_text(value)) if isinstance(value, str) else value


def _span_in(unit: str) -> BeforeValidator:
    """Seconds, from a number of `unit` or from text with a unit of its own, such as `90 s`."""

    def seconds(value: Any) -> Any:
        if isinstance(value, str) and (own := re.fullmatch(r"(.*\d)\s*(s|min|h|d)", value)):
            return _number(own[1]) * _SECONDS_IN[own[2]]
        number = _number(value)
        return number * _SECONDS_IN[unit] if isinstance(number, int | float) else number

    with_unit = Annotated[str, Field(pattern=r"\d\s*(s|min|h|d)$")]
    return BeforeValidator(seconds, json_schema_input_type=float | with_unit)


def _clock(value: Any) -> float:
    text = str(_text(value))
    return _number(text[:-2]) if text.endswith(" s") else parse_clock(text)


def _date(value: Any) -> Any:
    return parse_date(_text(value)) if isinstance(value, str) else value


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _lower(value: Any) -> Any:
    return _text(value).lower() if isinstance(value, str) else value


def _unit_case(value: Any) -> Any:
    word = _lower(value)
    return word.replace("mw", "MW").replace("w", "W") if isinstance(word, str) else word


def _peak_or_power(value: Any) -> Any:
    if _lower(value) == "peak":
        return "peak"
    if not isinstance(power_kw := _number(value), int | float) or not power_kw > 0:
        raise InputError("give a power above 0, or peak.")
    return power_kw


Name = Annotated[
    str, Field(min_length=1), BeforeValidator(_text, json_schema_input_type=str | float)
]
NameList = Annotated[list[Name], BeforeValidator(listed, json_schema_input_type=Name | list[Name])]
Pair = tuple[Name, Name]
Flag = Annotated[bool, BeforeValidator(_flag)]
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_number)]
Loss = Annotated[float, Field(ge=0, lt=1), BeforeValidator(_number)]
PerUnit = Annotated[float, Field(ge=0, le=2), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_number)]
Point = tuple[Number, Number]
Minutes = Annotated[float, Field(ge=0), _span_in("min")]
"""Written in minutes, held in seconds."""
PositiveMinutes = Annotated[float, Field(gt=0), _span_in("min")]
SignedMinutes = Annotated[float, _span_in("min")]
Hours = Annotated[float, Field(gt=0), _span_in("h")]
HoursFromZero = Annotated[float, Field(ge=0), _span_in("h")]
Clock = Annotated[float, BeforeValidator(_clock, json_schema_input_type=str)]
"""Written as a time of day, held in seconds after midnight."""
Date = Annotated[datetime.date, BeforeValidator(_date)]
AsNumber = BeforeValidator(_number)
AnyCase = BeforeValidator(_lower)
UnitCase = BeforeValidator(_unit_case)
PeakOrPower = BeforeValidator(_peak_or_power)
Options = Annotated[dict[str, Any], BeforeValidator(typed)]


class Spec(BaseModel):
    """A section of the scenario file."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    shorthand: ClassVar[str | None] = None
    """The key that is meant when the section is written as a single value."""
    kept_empty: ClassVar[tuple[str, ...]] = ()
    """The keys for which standing empty is not the same as being left out."""
    _where: str = PrivateAttr("")

    @property
    def where(self) -> str:
        return self._where

    @model_validator(mode="wrap")
    @classmethod
    def _read(cls, data: Any, build: Any, info: ValidationInfo) -> Self:
        if cls.shorthand and not isinstance(data, dict | Spec):
            data = {cls.shorthand: data}
        if not isinstance(data, dict) or info.context is None:
            return build(data)
        where = getattr(data, "where", info.context["file"])
        spec = build(cls._known_keys(data, where, info.context["problems"]))
        spec._where = where
        return spec

    @classmethod
    def _known_keys(cls, data: dict[str, Any], where: str, problems: Problems) -> dict[str, Any]:
        """The entries under their proper keys, which match in any case. Empty ones are left out."""
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        known = {}
        for written, value in data.items():
            key, at = _plain_key(written), getattr(data, "where_key", {}).get(written, where)
            if key not in keys:
                problems.error(at, f"unknown key '{written}'. {suggest(key, keys)}")
            elif key in known:
                problems.error(at, f"'{key}' stands twice. Keep one.")
            elif value is not None or key in cls.kept_empty:
                known[key] = value
        return known

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        long_form = handler(schema)
        if cls.shorthand is None:
            return long_form
        short_form = handler.resolve_ref_schema(long_form)["properties"][cls.shorthand]
        return {"anyOf": [short_form, long_form]}

    def given(self, *fields: str) -> dict[str, Any]:
        """Give those of these fields that have a value."""
        return {name: value for name in fields if (value := getattr(self, name)) is not None}

    def one_of(self, *fields: str, required: bool = True) -> None:
        given = self.given(*fields)
        if len(given) > 1 or (required and not given):
            keys = [type(self).model_fields[name].alias or name for name in fields]
            raise InputError(f"give {'exactly' if required else 'only'} one of {', '.join(keys)}.")


def _plain_key(written: object) -> str:
    return re.sub(r"[\s-]+", "_", str(written).strip().lower())


AnySpec = TypeVar("AnySpec", bound=Spec)


def validated(model: type[AnySpec], document: Section, file: str, problems: Problems) -> AnySpec:
    """Check a document. Unknown keys are noted and passed over, so that later problems show."""
    try:
        return model.model_validate(document, context={"problems": problems, "file": file})
    except ValidationError as error:
        raise InputError(*(_explained(each, document) for each in error.errors())) from None


def _explained(error: Any, document: Section) -> str:
    where = document.where
    node: Any = document
    for step in error["loc"]:
        if isinstance(node, dict):
            key = next((each for each in node if step in (each, _plain_key(each))), "")
            where, node = getattr(node, "where_key", {}).get(key, where), node.get(key)
        elif isinstance(node, list) and isinstance(step, int) and step < len(node):
            node = node[step]
            where = getattr(node, "where", where)
    path = ".".join(str(step) for step in error["loc"]) or "the scenario"
    match error["type"]:
        case "value_error":
            return f"{where}: in {path}, {error['ctx']['error']}"
        case "missing":
            return f"{where}: {path} is missing. Add it."
        case "model_type" | "dict_type":
            return f"{where}: {path} must be written as keys with values."
        case "list_type" | "tuple_type":
            return f"{where}: {path} must be a list, such as [a, b]."
    demand = re.sub(r"^\w+ should", "must", error["msg"]).replace(" after validation", "")
    found = "" if isinstance(node, dict | list) else f", not '{node}'"
    return f"{where}: {path} {demand}{found}."

"""The rules for single values. Each gives its value in the usual type, or raises RuleError."""

import difflib
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

from ..errors import InputError

T = TypeVar("T")

MAX_NAME = 200
LARGEST = 1e15
SMALLEST = 1e-30
MAX_PPM = 1e6

_PLAIN_NAME = re.compile(f"[!-~]{{1,{MAX_NAME}}}")


class RuleError(InputError):
    """A value breaks a rule. A file's reader can tell the line from these attributes.

    Attributes:
        key: The field that holds it.
        index: Which node, link, board or event, if the field has a value for each.
    """

    key: str
    index: int | None
    cause: str
    remedy: str


def refusal(
    key: str, value: object, cause: str, remedy: str, index: int | None = None
) -> RuleError:
    place = key if index is None else f"{key}[{index}]"
    error = RuleError(f"{place} = {quote(value)}: {cause}.\n{remedy}")
    error.key, error.index, error.cause, error.remedy = key, index, cause, remedy
    return error


def number(key: str, value: Any) -> float:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if not _is_number(value):
        raise refusal(key, value, "it must be a number", "Give a plain one, without a unit.")
    size = abs(value)
    if not size < math.inf:
        raise refusal(key, value, "it is not a finite number", "Give one that is.")
    if size and (size < SMALLEST or not size <= LARGEST):
        cause = f"its size is outside {SMALLEST:g} to {LARGEST:g}"
        raise refusal(key, value, cause, "Check its unit.")
    return float(value)


def positive(key: str, value: object) -> float:
    if (result := number(key, value)) <= 0:
        raise refusal(key, value, "it must be positive", "Give a value above 0.")
    return result


def not_negative(key: str, value: object) -> float:
    if (result := number(key, value)) < 0:
        raise refusal(key, value, "it must not be negative", "Give 0 or more.")
    return result


def own_error(key: str, value: object) -> float:
    """Of an oscillator, in ppm."""
    if abs(result := number(key, value)) >= MAX_PPM:
        cause = "an error of 100 % or more leaves no clock"
        raise refusal(key, value, cause, "Give it in parts per million, like 60.")
    return result


def error_bound(key: str, value: object) -> float:
    """On the errors of many oscillators, in ppm."""
    return own_error(key, not_negative(key, value))


def whole(key: str, value: Any, lowest: int, highest: int) -> int:
    if _is_number(value) and lowest <= value <= highest and value % 1 == 0:
        return int(value)
    remedy = f"Give one from {lowest} to {highest:,}."
    raise refusal(key, value, "it must be a whole number in range", remedy)


def power_of_two(key: str, value: object, lowest: int, highest: int) -> int:
    if (result := whole(key, value, lowest, highest)).bit_count() != 1:
        above = 1 << result.bit_length()
        raise refusal(key, value, "it must be a power of two", f"Use {above // 2} or {above}.")
    return result


def name(key: str, value: object) -> str:
    """Spellings that look the same are made the same."""
    if type(value) is str and _PLAIN_NAME.fullmatch(value):
        return value
    if not isinstance(value, str | Integral) or isinstance(value, bool):
        raise refusal(key, value, "it must be text", "Put it in quotes.")
    text = tidy_name(str(value))
    if not 0 < len(text) <= MAX_NAME:
        raise refusal(key, value, f"it must have 1 to {MAX_NAME} characters", "Give another.")
    if re.search(r"[\x00-\x1f\x7f-\x9f]", text):
        raise refusal(key, value, "it holds a line break or a control character", "Remove that.")
    return text


def choice(key: str, value: object, options: Mapping[str, T]) -> T:
    """The option that a word picks, in either case."""
    word = unicodedata.normalize("NFKC", name(key, value)).casefold()
    if word not in options:
        guess = nearest(word, options)
        remedy = f"The choices are {', '.join(dict.fromkeys(map(str, options.values())))}."
        hint = f'Did you mean "{guess}"? ' if guess else ""
        raise refusal(key, value, "no such choice", hint + remedy)
    return options[word]


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def tidy_name(text: str) -> str:
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return text.replace("\u200b", "").replace("\ufeff", "").strip()


def nearest(word: str, options: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The option most like a word, if any is close."""
    folded = {option.casefold(): option for option in options}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def quote(value: object) -> str:
    """A value as a message shows it: short, and on one line."""
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, str | int | list | tuple | dict):
        text = json.dumps(value, ensure_ascii=False, default=str, skipkeys=True)
    else:
        text = " ".join(str(value).split())
    return text if len(text) <= 60 else text[:59] + "…"

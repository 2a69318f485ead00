"""What people type in a cell: numbers, flags and times, in their usual spellings."""

import re
from datetime import datetime, timedelta, timezone
from math import isfinite

FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "on", "wahr", "vrai", "จริง"), True),
    **dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "off", "falsch", "faux", "เท็จ"), False),
}

_SPACED = re.compile(r"(?<=\d)[ '\xa0\u202f\u2009\u2019](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_THAI_MONTHS = "ม.ค. ก.พ. มี.ค. เม.ย. พ.ค. มิ.ย. ก.ค. ส.ค. ก.ย. ต.ค. พ.ย. ธ.ค."
_CLOCK = re.compile(
    r"(?:^|[ T,]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt|([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
_BUDDHIST_ERA = 543


def _bare(text: str) -> str:
    text = _SPACED.sub("", text.replace("\u2212", "-"))
    return f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text


def parse_number(text: str, decimal: str) -> float | None:
    """A finite number with this decimal mark, and the other one between thousands if at all."""
    whole, mark, fraction = _bare(text).partition(decimal)
    other = _OTHER_MARK[decimal]
    if _GROUPED[other].fullmatch(whole):
        whole = whole.replace(other, "")
    if other in whole + fraction or "_" in text:
        return None
    try:
        value = float(whole + ("." if mark else "") + fraction)
    except ValueError:
        return None
    return value if isfinite(value) else None


def decimal_mark(text: str) -> str | None:
    """The decimal mark that this cell proves: "," for 0,5, but None for 1,234 or for a word."""
    marks = [mark for mark in ".," if parse_number(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def day_comes_first(text: str) -> bool | None:
    """What this cell proves about the order of day and month, if anything."""
    if not (found := _DAY_AND_MONTH.match(text)):
        return None
    if int(found[3]) > 12:
        return False
    return True if int(found[1]) > 12 or found[2] == "." or int(found[4]) > 2400 else None


def parse_time(text: str, day_first: bool | None) -> datetime:
    """A date with or without a clock time. Raises ValueError with the cause."""
    clock = _CLOCK.search(text[:80])
    date = text[: clock.start()] if clock else text
    try:
        year, month, day = _date(date.strip().lower(), day_first) if date else (1970, 1, 1)
        year += 2000 if year < 100 else -_BUDDHIST_ERA if year > 2400 else 0
        return _with_clock(datetime(year, month, day), clock)
    except _AmbiguousDateError:
        raise
    except (ValueError, OverflowError):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("is not a time. Write it as 2024-01-31 14:30:00.") from None


class _AmbiguousDateError(ValueError):
    pass


def _date(text: str, day_first: bool | None) -> tuple[int, int, int]:
    if found := _DAY_AND_MONTH.fullmatch(text):
        first, second, year = int(found[1]), int(found[3]), int(found[4])
        if day_first is None and first != second:
            raise _AmbiguousDateError(
                "could have the day or the month first. Write it as year-month-day."
            )
        return (year, second, first) if day_first else (year, first, second)
    numbers = re.findall(r"\d+", text)
    for names in (_MONTHS, _THAI_MONTHS):
        for month, name in enumerate(names.split(), 1):
            if name in text and len(numbers) == 2:
                day, year = map(int, reversed(numbers) if len(numbers[0]) == 4 else numbers)
                return year, month, day
    if re.fullmatch(r"\d{4}([-/.])\d\d?\1\d\d?", text):
        year, month, day = map(int, numbers)
        return year, month, day
    raise ValueError(text)


def _with_clock(day: datetime, clock: re.Match[str] | None) -> datetime:
    if clock is None:
        return day
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
        raise ValueError(clock[0])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "p")
    if clock[5]:
        offset = timedelta(hours=int(clock[7] or 0), minutes=int(clock[8] or 0))
        day = day.replace(tzinfo=timezone(-offset if clock[6] == "-" else offset))
    return day + timedelta(hours=hour, minutes=minute, seconds=second)

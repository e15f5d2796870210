"""One date or time of day, as people and programs spell it.

A general parser swaps day and month where one order fails, and fills gaps from today's date. Here
a text either fits the stated order or is refused.
"""

import contextlib
import datetime
import re
import unicodedata

SECOND = 10**6
HOUR = 3600 * SECOND
DAY = 24 * HOUR
ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
NO_YEAR = 4
"""The year of a date that has none: a leap year that no log means."""

# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|at|de|um|uhr|t|[年月日]"
)
_ZONE_NAMES = {
    0: "z ut utc gmt wet", 1: "cet bst west mez", 2: "cest eet mesz sast", 3: "eest msk",
    5.5: "ist", 8: "awst hkt sgt", 9: "jst kst", 10: "aest", 11: "aedt", 12: "nzst", 13: "nzdt",
    -3: "adt brt", -4: "ast edt", -5: "est cdt et", -6: "cst mdt ct", -7: "mst pdt mt",
    -8: "pst akdt pt", -9: "akst", -10: "hst",
}  # fmt: skip
_ZONES = {name: hours for hours, names in _ZONE_NAMES.items() for name in names.split()}
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?)(?=[:h]\d\d|(?:\.\d\d)? ?[ap]\.?m\b)"
    r"(?:[:h.](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?)?(?!\d)"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    rf"(?: ?(?P<zone>{'|'.join(_ZONES)})\b)?"
    r"(?:(?P<gap> ?)(?P<sign>[+-])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?(?!\d)(?: \(.*\))?)?"
)
_TOKEN = re.compile(r"[0-9]+|[^\W0-9]+|[^\w\s,./:'-]")
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def split_time(text: str) -> tuple[str, int | None, int | None]:
    """The text of the date, the time of day and the zone's offset, both in microseconds.

    A clock that cannot be read stays in the date's text, which then fits no order.
    """
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.replace("−", "-"))
        text = "".join(c for c in letters if not unicodedata.combining(c))
    text = text.lower()
    if not (match := _CLOCK.search(text)):
        return text, None, None
    hour, minute, second, part, half, zone, gap, sign, hours, minutes = match.groups("")
    date = f"{text[: match.start()]} {text[match.end() :]}".strip()
    # Timetables count on past midnight, and 10:00-11:00 is a span, not a zone.
    last_hour = 12 if half else 24 if date else 47
    is_span = sign and not (second or zone or gap)
    if int(hour) > last_hour or minute > "59" or second > "60" or is_span:
        return f"{text}?", None, None
    clock = (int(hour) % 12 + 12 * (half == "p") if half else int(hour)) * HOUR
    clock += (int(minute or 0) * 60 + int(second or 0)) * SECOND + int(part[:6].ljust(6, "0"))
    if sign:
        return date, clock, int(f"{sign}1") * (int(hours) * 60 + int(minutes or 0)) * 60 * SECOND
    return date, clock, int(_ZONES[zone] * HOUR) if zone else None


def day_number(text: str, order: str) -> int | None:
    """The days from 1970 to a date from `split_time`. `order` settles what the text does not."""
    tokens = [token for token in _TOKEN.findall(text[:100]) if not _FILLER.fullmatch(token)]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    names = [token for token in tokens if token not in numbers]
    if len(names) > 1 or not set(names) <= _MONTHS.keys():
        return None
    if not names and len(numbers) == 1 and len(digits := numbers[0]) == 8:
        numbers = [digits[:4], digits[4:6], digits[6:]]
    years = [number for number in numbers if len(number) == 4]
    if years and numbers[0] == years[0]:
        order = "ymd"
    elif order == "ymd" and (years or (not names and len(numbers) < 3)):
        return None
    roles = order.replace("m", "") if names else order
    if len(numbers) == len(roles) - 1:
        # "Mar 2026", "Mar 14" and "3/14" lack a part, but "3.14" and "3-14" are hardly dates.
        if not (names or years or "/" in text):
            return None
        roles = roles.replace("d" if years else "y", "")
    if len(numbers) != len(roles):
        return None
    parts = dict(zip(roles, numbers, strict=True))
    year = int(parts.get("y", NO_YEAR))
    if "y" in parts and not years:
        if len(parts["y"]) != 2:
            return None
        year += 1900 if year >= 69 else 2000  # As POSIX has it.
    month = _MONTHS[names[0]] if names else int(parts["m"])
    with contextlib.suppress(ValueError, OverflowError):
        return datetime.date(year, month, int(parts.get("d", 1))).toordinal() - _EPOCH
    return None

"""The names under which a column may hold the time, or a part of it, as regular expressions."""

import re

from .table import Column

YEAR = r"((calendar|fiscal|financial) )?years?|fy|yr|yy|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|rok|år"
DATED = rf"{YEAR}|(.* )?([a-z]*dates?|datum|fecha|datetime|year ?month|yyyy ?(mm|q).*|time period|quarter|month)( .*)?"
TIME = r"|time|period|obs|observation|timestamp|unnamed 0"  # these may be dates or plain numbers
COUNTER = (
    r"t|k|n|no|id|x axis|x value|tout|(.* )?time(stamp)?( .*)?|t [mµun]?s(ec)?|zeit( .*)?|index|samples?|step|row|count"
    r"|(.* )?(unix|epoch)( .*)?|unix(time)?(stamp)?|counter|seq|sequence|record|rec ?no|nr|ticks?|clock"
    r"|(elapsed|uptime)( .*)?|(scan|sample|frame|record|row|seq) ?(no|nr|number|id|index|count)|scan"
    r"|(milli|micro)?sec(ond)?s?|millis|min(ute)?s?|hours?|days?|weeks?"
)
MONTH, QUARTER = "month|mon?|mm|m|monat|mois|mes|mese", "quarter|qtr|q|quartal|trimestre"
DAY, HOUR = "day|dd|d|dy|tag|jour|doy|day of (the )?(month|year)", "hour( .*)?|hr|hh|h|he|stunde"
TIME_OF_DAY = r"(.* )?(time|zeit|uhrzeit|heure|hora|hour)( .*)?|hh ?mm( ?ss)?|hr ?mn"
IN_TIME_UNITS = r".* ([mµμun]?s(ec)?|seconds|min|h|ticks?)"
PARTS = {"year": YEAR, "quarter": QUARTER, "month": MONTH, "day": DAY, "hour": HOUR}  # as pandas calls them
# The parts of a year, by what goes between the year and their number in a written date.
WITHIN_YEAR = {"m": MONTH, "q": QUARTER, "w": "week|wk|woche|semaine", ":": "period"}
WITHIN_MONTH = [  # a part's names, its first and last value, and its length in seconds
    (DAY, 1, 366, 86400),
    (HOUR, 0, 24, 3600),
    (r"minute|min|mi|mm|mn", 0, 59, 60),
    (r"second|sec|ss", 0, 59, 1),
]


def _fits(name: str, pattern: str) -> bool:
    """Whatever its case and punctuation."""
    words = " ".join(re.findall(r"[^\W_]+", name.lower()))
    return bool(re.fullmatch(pattern, words))


def matches(column: Column, pattern: str) -> bool:
    return _fits(column.name, pattern)


def is_time_name(name: str) -> bool:
    is_symbol = len(name) == 1 and name.isupper()  # T is as often a temperature
    return bool(name) and not is_symbol and any(_fits(name, pattern) for pattern in (COUNTER, TIME, DATED))

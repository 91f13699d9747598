"""The names under which a column may hold the time, or a part of it."""

import re

from .table import Column

YEAR = re.compile(r"((calendar|fiscal|financial) )?years?|fy|yr|yy|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|rok|år")
DATED = re.compile(
    r"(.* )?([a-z]*dates?|datum|fecha|datetime|year ?month|yyyy ?(mm|q).*|time period|quarter|month)( .*)?"
)
TIME = re.compile(r"|time|period|obs|observation|timestamp|unnamed 0")  # these may be dates or plain numbers
COUNTER = re.compile(
    r"t|k|n|no|id|x axis|x value|tout|(.* )?time(stamp)?( .*)?|t [mµun]?s(ec)?|zeit( .*)?|index|samples?|step|row|count"
    r"|(.* )?(unix|epoch)( .*)?|unix(time)?(stamp)?|counter|seq|sequence|record|rec ?no|nr|ticks?"
    r"|(milli|micro)?sec(ond)?s?|millis|min(ute)?s?|hours?|days?|weeks?"
)
MONTH, QUARTER = re.compile(r"month|mon?|mm|m|monat|mois|mes|mese"), re.compile(r"quarter|qtr|q|quartal|trimestre")
# The parts of a year, by what goes between the year and their number in a written date.
WITHIN_YEAR = {"m": MONTH, "q": QUARTER, "w": re.compile(r"week|wk|woche|semaine"), ":": re.compile("period")}
WITHIN_MONTH = [  # a part's names, its first and last value, and its length in seconds
    (re.compile(r"day|dd|d|dy|tag|jour|doy|day of (the )?(month|year)"), 1, 366, 86400),
    (re.compile(r"hour( .*)?|hr|hh|h|he|stunde"), 0, 24, 3600),
    (re.compile(r"minute|min|mi|mm|mn"), 0, 59, 60),
    (re.compile(r"second|sec|ss"), 0, 59, 1),
]


def plain(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def matches(column: Column, *patterns: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(plain(column.name)) for pattern in patterns)


def is_time_name(name: str) -> bool:
    is_symbol = len(name) == 1 and name.isupper()  # T is as often a temperature
    return bool(name) and not is_symbol and any(p.fullmatch(plain(name)) for p in (YEAR, DATED, TIME, COUNTER))

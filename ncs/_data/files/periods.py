"""The names of the months, quarters and halves of a year, in the languages that Babel is asked for."""

import re
import unicodedata
from collections.abc import Collection
from functools import cache, lru_cache
from itertools import product

from babel import Locale

Period = tuple[int, int]  # its first month, and how many months it lasts
WHOLE_YEAR = (1, 12)
_LANGUAGES = "en de fr es it pt nl sv da nb fi pl cs sk hu ro hr sl tr el ru uk bg id ca ja zh ko"
_CODES = {  # by the period's length; {0} is its number, and {1} that in Roman numerals
    1: "m{0} mm{0}",
    3: "q{0} {0}q qtr{0} quarter{0} t{0} {0}t trim{0} {0}trim trimestre{0} {0}trimestre quartal{0} {0}vj "
    "{1} t{1} {1}trim {1}trimestre {1}quartal 第{0}季度",
    6: "h{0} s{0} half{0}",
}


def _key(name: str) -> str:
    """Without case, accents, leading zeros, and punctuation that does not part two numbers."""
    return re.sub(r"(?<!\d)[\W_0]|[\W_](?!\d)", "", unicodedata.normalize("NFKD", name.lower()))


def _shape(key: str) -> str:
    return re.sub(r"\d+", "#", key)


@cache
def _periods(language: str) -> dict[str, Period]:
    locale, found = Locale(language), dict.fromkeys(("annual", "a1", "m13", "s3", "q5"), WHOLE_YEAR)  # BLS's averages
    found["mrz"] = 3, 1
    for length, names in ((6, None), (3, locale.quarters), (1, locale.months)):
        for number, month in enumerate(range(1, 13, length), 1):
            spellings = _CODES[length].format(number, "iv" if number == 4 else "i" * number).split()
            if names:
                forms = product(("format", "stand-alone"), ("wide", "abbreviated"))
                spellings += [_key(names[context][width][number]) for context, width in forms]
            if length == 1:  # people cut the month's name short
                spellings += [spellings[-2][:3], spellings[-2][:4]]
            found |= dict.fromkeys(spellings, (month, length))
    return dict.fromkeys(map(_shape, found), WHOLE_YEAR) | found


@lru_cache(maxsize=4096)
def is_period(name: str) -> bool:
    """Whichever digits it has."""
    return any(_shape(_key(name)) in _periods(language) for language in _LANGUAGES.split())


def periods_named(names: Collection[str]) -> dict[str, Period]:
    """In the language that knows the most of the `names`. Those that it does not know are left out."""
    best: dict[str, Period] = {}
    for periods in map(_periods, _LANGUAGES.split()):
        best = max(best, {name: periods[_key(name)] for name in names if _key(name) in periods}, key=len)
        if len(best) == len(names):
            break
    return best

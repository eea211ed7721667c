"""The user's word on what the values of a column, or the names of folders, mean: `2=bonafide,3=spoof,*=skip`."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.sheets.labels import BONAFIDE, SPOOF, TRUTH_VALUES, class_mentioned_in, parse_label, parse_set

SKIP = "skip"
_MOST_FILLED_IN = 12
_MOST_LISTED = 20
_LIKELY_BONAFIDE = re.compile("gt|ground|benign|orig|true|ok", re.IGNORECASE)


def _normalise_value(value: str) -> str:
    """A spreadsheet may have saved 2 as 2.0."""
    return re.sub(r"^([-+]?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", value).strip().casefold())


@lru_cache(maxsize=1 << 16)
def matches_pattern(pattern: str, value: str) -> bool:
    """In any case. `*` stands for any text, and `?` for one character."""
    expression = re.escape(_normalise_value(pattern)).replace(r"\*", ".*").replace(r"\?", ".")
    return re.fullmatch(expression, _normalise_value(value), re.DOTALL) is not None


class ValueMap:
    def __init__(self, flag: str, text: str, read: Callable[[str], str | None], meanings: str) -> None:
        self.names: dict[str, str] = {}
        for part in filter(str.strip, re.findall(r"[^=]*=[^,;]*|[^=]+", text)):
            name, equals, said = map(str.strip, part.lstrip(",; ").partition("="))
            if not name and not equals:
                continue
            if not (meaning := SKIP if said.lower() == SKIP else read(said)):
                raise SpoofkitError(
                    f"{flag}: {part.strip(',; ')!r} is not VALUE=MEANING. Give each value as {meanings} or skip, "
                    "with commas between them."
                )
            for value in [name, *filter(None, name.split(","))]:  # a value may hold a comma, or be one of a list
                self.names.setdefault(_normalise_value(value), meaning)
        self.rest = self.names.pop("*", None)

    def __bool__(self) -> bool:
        return bool(self.names or self.rest)

    def named(self, value: str) -> str | None:
        """The meaning of a value that is listed, by itself or by a pattern."""
        patterns = (
            meaning for name, meaning in self.names.items() if value and name != "?" and matches_pattern(name, value)
        )
        return self.names.get(_normalise_value(value)) or next(patterns, None)

    def get(self, value: str) -> str | None:
        return self.named(value) or (self.rest if value else None)


@lru_cache(maxsize=16)
def label_map(text: str) -> ValueMap:
    return ValueMap("--labels", text, parse_label, "bonafide, spoof")


@lru_cache(maxsize=16)
def set_map(text: str) -> ValueMap:
    return ValueMap("--sets", text, parse_set, "train, dev, eval")


def bonafide_values(text: str) -> str:
    """--bonafide-label as the start of --labels."""
    return f"{text}={BONAFIDE}," if text else ""


def classes_of(
    counts: Mapping[str, int], labels: str, bonafide_label: str, read: Callable[[str], str | None] = parse_label
) -> dict[str, str | None]:
    """What each value means: as the options say, or else as it reads. None is a value that nothing explains."""
    if not labels and all(map(read, counts)):
        return {value: read(value) for value in counts}
    said = label_map(bonafide_values(bonafide_label) + labels)
    classes = {value: said.get(value) or read(value) for value in counts}
    others = sorted((value for value in counts if value and not classes[value]), key=lambda value: -counts[value])
    if bonafide_label and (BONAFIDE in classes.values() or len(set(map(_normalise_value, others))) == 1):
        # Beside two codes, a third may as well be a slip or a third kind of trial.
        is_code = all(re.fullmatch(r"[-+\d.,]+", name) or name in TRUTH_VALUES for name in said.names)
        classes |= {
            value: SPOOF for value in others if not is_code or _normalise_value(value) == _normalise_value(others[0])
        }
    return classes


def log_label_mapping(
    where: str, counts: Mapping[str, int], classes: Mapping[str, str | None], labels: str, unit: str = "rows"
) -> None:
    """Says what the options made of the values, and how many are skipped."""
    said = label_map(labels)
    if said.names and not any(map(said.named, counts)):
        outcome = f", so all are {said.rest}" if said.rest else ""
        log.warning(f"{where}: nothing is called {summarise_list(said.names)}{outcome}. Check --labels.")
    if all(classes[value] == parse_label(value) for value in counts):
        return
    groups = {name: [value for value in counts if classes[value] == name] for name in (BONAFIDE, SPOOF, SKIP)}
    verbs = {BONAFIDE: "are bona fide", SPOOF: "are spoofed", SKIP: "are skipped"}
    parts = (
        f"{sum(counts[value] for value in values)} {unit} {verbs[name]} ({summarise_list(sorted(map(repr, values)))})"
        for name, values in groups.items()
        if values
    )
    log.info(f"{where}: {'; '.join(parts)}")
    by_rest = [value for value in counts if said.rest in (BONAFIDE, SPOOF) and not said.named(value)]
    if flipped := [value for value in by_rest if parse_label(value) not in (None, said.rest)]:
        log.warning(
            f"{where}: the * of --labels makes {summarise_list(flipped)} {said.rest}. "
            "If that is not meant, name it too."
        )


def label_advice(values: Collection[str], known: Mapping[str, str | None] | None = None) -> str:
    """The values, and the option with a first guess at each."""
    guesses = {value: (known or {}).get(value) or class_mentioned_in(value) for value in sorted(values)}
    unknown = [value for value, guess in guesses.items() if value and not guess]
    unknown.sort(key=lambda value: not _LIKELY_BONAFIDE.match(value))
    if unknown and BONAFIDE not in guesses.values():
        guesses[unknown[0]] = BONAFIDE
    filled = {value: guess or (SPOOF if value else SKIP) for value, guess in guesses.items()}
    if len(filled) > _MOST_FILLED_IN:
        filled = {value: guess for value, guess in filled.items() if guess != SPOOF} | {"*": SPOOF}
    return (
        f"The values are {summarise_list(sorted(map(repr, values)), _MOST_LISTED)}. "
        "Say which are bonafide, spoof or skip, as in "
        f"--labels {as_option(filled)}; that is only a guess, since corpora differ. Where all but some are spoofs, "
        "--bonafide-label will do."
    )


def as_option(meanings: Mapping[str, str]) -> str:
    text = ",".join(f"{value.replace('=', '?')}={meaning}" for value, meaning in meanings.items())
    return shell_quote(text)


def shell_quote(text: str) -> str:
    """For a command that the user may paste."""
    return shlex.quote(text) if re.search(r'[$`"\\!\n]', text) else f'"{text}"'

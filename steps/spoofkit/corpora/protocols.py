"""The challenges' keys and ASV scores. Columns are found by what they hold, since every release has other ones."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from spoofkit.base.errors import SpoofkitError
from spoofkit.sheets.files import is_number
from spoofkit.sheets.labels import bare_id
from spoofkit.sheets.sheets import Sheet, read_sheet

OFFICIAL_ID = re.compile(r"([A-Z]+_)?[TDE]_\d{7,}")
ASV_KINDS = ("target", "nontarget", "spoof")
SUBSETS = ("eval", "progress", "hidden", "hidden1_PA", "hidden2_PA")
# What every cell of such a column matches, and what at least one must.
_CONTENTS = {
    "subset": (r"eval|progress|hidden\w*", ""),
    "trim": (r"notrim|trim|only_speech", ""),
    "codec": (
        r"-|none|nocodec|[au]law|pstn|g722|gsm|opus|(low|high)_(mp3|m4a|ogg)|mp3m4a|oggm4a|C\d\d",
        r"nocodec|[au]law|pstn|g722|gsm|opus|(low|high)_.*|C\d\d",
    ),
    "attack": (r"\S+", r"A\d\d|[ABC]{2}|(HUB|SPO)-\w+|Task\d-\w+"),
    "talker": (r"([A-Z]+_\d{4}|[MF]\d{4}|VCC\d\w+|[ST][EFGM][FM]\d)(-.*)?", ""),
}


def official_columns(sheet: Sheet, taken: Sequence[int | None] = ()) -> dict[str, int]:
    """Find the columns of a challenge's key by their content, among those that are not `taken`."""
    columns: dict[str, int] = {}
    for name, (every, at_least_one) in _CONTENTS.items():
        for index in range(sheet.width):
            if index in taken or index in columns.values():
                continue
            cells = {row[index] for row in sheet.sample}
            all_fit = all(re.fullmatch(every, cell) for cell in cells)
            if all_fit and any(re.fullmatch(at_least_one or every, cell) for cell in cells):
                columns[name] = index
                break
    return columns


def subset_names(ids: Sequence[str], subsets: Sequence[str], trims: Sequence[str] = ()) -> list[str]:
    """Name each trial's subset as the organisers do: PA's hidden trials are two, with and without their silence."""
    standard = {
        name: re.sub(r"^hidden_track_?(\d)$", r"hidden\1_PA", name).removesuffix("_track") for name in set(subsets)
    }
    names = [standard[name] for name in subsets]
    for row, name in enumerate(names):
        if trims and name == "hidden" and ids[row].startswith("PA_"):
            names[row] = "hidden1_PA" if trims[row] == "notrim" else "hidden2_PA"
    return names


class AsvTrials(NamedTuple):
    """Columns of equal length, except that those which a file lacks are empty."""

    scores: Sheet
    score_column: int
    kinds: list[str]
    sources: list[str]  # the attack of each spoof
    subsets: list[str]
    task: str = ""


def read_asv_trials(path: Path, encoding: str = "") -> AsvTrials:
    """Lines of `source key score` as in 2019, or 2021's scores, whose key lies in a folder above them."""
    scores = keys = read_sheet(path, encoding)
    if not (numeric := scores.columns_matching(is_number)) or len(numeric) > 1:
        raise SpoofkitError(f"{path} is not an ASV score file. Its lines should read like `bonafide target 18.2`.")
    if not _kind_columns(scores):
        keys = _key_beside(scores, encoding)
    if not (kind_columns := _kind_columns(keys)):
        raise SpoofkitError(f"{keys.path} is not an ASV key: no column says target, nontarget or spoof. Check it.")
    kinds = asv_kinds(keys, kind_columns[-1])
    columns = {name: keys.column(index) for name, index in official_columns(keys, kind_columns[-1:]).items()}
    ids = next(map(keys.column, keys.columns_matching(OFFICIAL_ID.match)), [""] * len(kinds))
    subsets = subset_names(ids, columns.get("subset", ()), columns.get("trim", ()))
    return AsvTrials(scores, numeric[0], kinds, columns.get("attack", []), subsets, task_of(ids[0]))


def asv_kinds(sheet: Sheet, column: int) -> list[str]:
    kinds = [cell.lower() for cell in sheet.column(column)]
    if unknown := [row for row, kind in enumerate(kinds) if kind not in ASV_KINDS]:
        raise SpoofkitError(f"{sheet.place(unknown[0])}: the key must be target, nontarget or spoof. Fix the line.")
    return kinds


def task_of(utterance: str) -> str:
    """Return LA, PA or DF for an id of 2019 or 2021, and otherwise an empty string."""
    match = re.match(r"(LA|PA|DF)_[TDE]_", bare_id(utterance).rpartition("/")[2])
    return match[1] if match else ""


def _kind_columns(sheet: Sheet) -> list[int]:
    return sheet.columns_matching(lambda cell: cell.lower() in ASV_KINDS)


def _key_beside(scores: Sheet, encoding: str) -> Sheet:
    """The organisers match the two by line, not by name."""
    near = (folder / "trial_metadata.txt" for folder in scores.path.absolute().parents[:2])
    if not (path := next(filter(Path.is_file, near), None)):
        raise SpoofkitError(
            f"{scores.path} does not say which trials are target, nontarget or spoof. Give lines like `bonafide "
            "target 18.2`, or leave 2021's score.txt in its keys folder, below the ASV trial_metadata.txt."
        )
    keys = read_sheet(path, encoding)
    if len(keys.rows) != len(scores.rows):
        raise SpoofkitError(
            f"{scores.path} has {len(scores.rows)} lines and {path} has {len(keys.rows)}, but they are matched by "
            "line. Take both from the same download."
        )
    return keys

"""A request for GPUs in a scheduler's own words, by the manuals of sbatch and qsub."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_SLURM_COUNTS = ("--gpus", "-G", "--gpus-per-node", "--gpus-per-task", "--gpus-per-socket")
_SLURM_RESOURCES = ("--gres", "--tres-per-task")
_SHORT_WITH_VALUE = re.compile(r"(-[Gl])(.+)")

# Each pattern takes one item of a list with commas. The text before its count is the group `name`.
_TYPE_AND_COUNT = re.compile(r"(?P<name>(?:[^:]+:)?)(?P<count>\d+)")
_SLURM_RESOURCE = re.compile(r"(?P<name>(?:gres[/:])?gpu(?::[^:=]+)??)(?:[:=](?P<count>\d+))?")
_SLURM_PART_OF_A_CARD = re.compile(r"(?:gres[/:])?(?:mps|shard)(?:[:=].*)?")
_GRID_ENGINE_RESOURCE = re.compile(
    r"(?P<name>[\w.-]*gpu[\w.-]*|cuda)(?:=(?P<count>\d*\.?\d+|true|false)(?P<selection>\(.*\))?)?", re.IGNORECASE
)

# Each site names its own resources. These describe a card, and do not count cards.
_CARD_PROPERTY = re.compile(
    r"mem|ram|type|arch|model|name|cap|compute|mode|driver|version|freq|util|load|excl|_cc?$", re.IGNORECASE
)


class GpuRequest(NamedTuple):
    """One item that asks for GPUs. With another count, its word is `before`, the count and `after`."""

    gpus: int
    flag: str
    word_index: int
    before: str
    after: str


def _parse_item(flag: str, item: str) -> tuple[int, str, str] | None:
    """Return the count, and the text before and after it."""
    if flag in _SLURM_COUNTS and (match := _TYPE_AND_COUNT.fullmatch(item)):
        return int(match["count"]), match["name"], ""
    if flag in _SLURM_RESOURCES and (match := _SLURM_RESOURCE.fullmatch(item)):
        return int(match["count"] or 1), match["name"] + ("=" if "=" in item else ":"), ""
    if flag in _SLURM_RESOURCES and _SLURM_PART_OF_A_CARD.fullmatch(item):
        return 1, "gpu:", ""
    if flag == "-l" and (match := _GRID_ENGINE_RESOURCE.fullmatch(item)) and not _CARD_PROPERTY.search(match["name"]):
        amount = (match["count"] or "true").lower()
        count = {"true": 1, "false": 0}[amount] if amount.isalpha() else math.ceil(float(amount))
        return count, f"{match['name']}=", match["selection"] or ""
    return None


def _requests(words: Sequence[str]) -> Iterator[GpuRequest]:
    for index, word in enumerate(words[1:], 1):
        attached = _SHORT_WITH_VALUE.fullmatch(word)
        flag, value = attached.groups() if attached else (words[index - 1], word)
        items = value.split(",")
        for place, item in enumerate(items):
            if parsed := _parse_item(flag, item):
                count, before, after = parsed
                before = (flag if attached else "") + ",".join([*items[:place], before])
                yield GpuRequest(count, flag, index, before, ",".join([after, *items[place + 1 :]]))


def gpu_requests(words: Sequence[str]) -> list[GpuRequest]:
    """Return the items of the last word that asks for GPUs. A long option and its value must be two words."""
    requests = list(_requests(words))
    last_word = [request for request in requests if request.word_index == requests[-1].word_index]
    is_grid_engine = any(request.flag == "-l" for request in last_word)
    if is_grid_engine:  # beside a count, another resource may say which kind of card
        return [max(requests, key=lambda request: request.gpus)]
    return last_word

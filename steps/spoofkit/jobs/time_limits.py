"""Time limits, as the schedulers spell them."""

import re


def limit_seconds(text: str, is_slurm: bool) -> int:
    """0 if there is no limit, or it cannot be read. A bare number is minutes to Slurm and seconds to Grid Engine."""
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        return 0
    numbers = list(map(int, found[2].split(":")))
    units = [3600, 60, 1]
    if not found[1] and len(numbers) < 3:
        units = [60, 1] if is_slurm or len(numbers) == 2 else [1]
    return 86400 * int(found[1] or 0) + sum(number * unit for number, unit in zip(numbers, units, strict=False))

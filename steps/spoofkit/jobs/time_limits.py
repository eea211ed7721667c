"""Time limits, as the schedulers spell them."""

import re


def limit_seconds(text: str, is_slurm: bool) -> int:
    """Return a limit in seconds, or 0 if there is none. A bare number is minutes to Slurm, seconds to Grid Engine."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)
    if not match:
        return 0
    days, clock = match.groups()
    numbers = list(map(int, clock.split(":")))
    units = [3600, 60, 1]
    if not days and len(numbers) < 3:
        units = [60, 1] if is_slurm or len(numbers) == 2 else [1]
    return 86400 * int(days or 0) + sum(number * unit for number, unit in zip(numbers, units, strict=False))

"""Parquet files, as on the Hugging Face Hub: a table, with or without a column that holds the audio."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spoofkit.base.errors import SpoofkitError

_ROWS_AT_ONCE = 16
_BUFFER_BYTES = 1 << 20


def is_parquet(path: Path) -> bool:
    with open(path, "rb") as stream:
        return stream.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"


@contextmanager
def _open_parquet(path: Path) -> Iterator[Any]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ModuleNotFoundError as error:
        raise SpoofkitError(
            f"{path} is a Parquet file, which needs pyarrow. Run utils/install.sh parquet, or pip install pyarrow."
        ) from error
    try:
        with parquet.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
            yield file
    except (pyarrow.ArrowException, OSError) as error:
        raise SpoofkitError(
            f"{path} is not a whole Parquet file ({error}). Download it again; in a clone, run git lfs pull."
        ) from error


def _audio_columns(file: Any) -> list[str]:
    """Name the columns that hold an encoded file, or samples beside their rate."""
    names = []
    for column in file.schema_arrow:
        inner = {field.name for field in column.type} if str(column.type).startswith("struct") else set()
        if "bytes" in inner or {"array", "sampling_rate"} <= inner or str(column.type).endswith("binary"):
            names.append(column.name)
    return names


def audio_columns(path: Path) -> list[str]:
    with _open_parquet(path) as file:
        return _audio_columns(file)


def read_records(path: Path) -> list[dict[str, Any]]:
    """The rows without their audio, which is not read, and with the Hub's class numbers as the names that they have."""
    with _open_parquet(path) as file:
        sounds = _audio_columns(file)
        leaves = {column.path for column in file.schema}
        columns = [f"{name}.path" if name in sounds else name for name in file.schema_arrow.names]
        columns = [name for name in columns if name.removesuffix(".path") not in sounds or name in leaves]
        records = file.read(columns).to_pylist() if columns else [{} for _ in range(file.metadata.num_rows)]
        described = json.loads((file.schema_arrow.metadata or {}).get(b"huggingface", "{}"))
    for column, feature in (described.get("info", {}).get("features") or {}).items():
        names = dict(enumerate(feature.get("names") or ())) if isinstance(feature, dict) else {}
        if names and column in columns:
            for record in records:
                record[column] = names.get(record[column])  # the Hub marks a hidden label with -1
    return records


def read_audio_cells(path: Path, column: str) -> Iterator[Any]:
    """Each row's cell. A few rows of one row group are in memory at a time."""
    with _open_parquet(path) as file:
        for group in range(file.num_row_groups):
            for batch in file.iter_batches(_ROWS_AT_ONCE, [group], [column], use_threads=False):
                yield from batch.column(0).to_pylist()

"""Parquet and Arrow files, as the Hugging Face Hub and `save_to_disk` write them: a table, perhaps with the audio."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spoofkit.base.errors import SpoofkitError

SHARD_SUFFIXES = (".parquet", ".arrow")
_ROWS_AT_ONCE = 16
_BUFFER_BYTES = 1 << 20


class _ParquetShard:
    def __init__(self, file: Any) -> None:
        self._file = file
        self.schema = file.schema_arrow
        self.row_count = file.metadata.num_rows

    def read(self, columns: list[str]) -> list[dict[str, Any]]:
        return self._file.read(columns).to_pylist()

    def batches(self, column: str) -> Iterator[Any]:
        for group in range(self._file.num_row_groups):
            yield from self._file.iter_batches(_ROWS_AT_ONCE, [group], [column], use_threads=False)


class _ArrowShard:
    """Its table is mapped into memory, so only what is asked for is read."""

    def __init__(self, table: Any) -> None:
        self._table = table
        self.schema = table.schema
        self.row_count = table.num_rows

    def read(self, columns: list[str]) -> list[dict[str, Any]]:
        flat = self._table.flatten()
        cells = [(self._table if name in self.schema.names else flat)[name].to_pylist() for name in columns]
        return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]

    def batches(self, column: str) -> Iterator[Any]:
        yield from self._table.select([column]).to_batches(_ROWS_AT_ONCE)


def is_shard(path: Path) -> bool:
    with open(path, "rb") as stream:
        return stream.read(4) == b"PAR1" or path.suffix.lower() in SHARD_SUFFIXES


@contextmanager
def _open_shard(path: Path) -> Iterator[_ParquetShard | _ArrowShard]:
    kind = "Arrow" if path.suffix.lower() == ".arrow" else "Parquet"
    try:
        import pyarrow
        from pyarrow import ipc, parquet
    except ModuleNotFoundError as error:
        raise SpoofkitError(
            f"{path} is in {kind}'s format, which needs pyarrow. Run utils/install.sh parquet, or pip install pyarrow."
        ) from error
    try:
        if kind == "Parquet":
            with parquet.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
                yield _ParquetShard(file)
        else:
            with pyarrow.memory_map(str(path)) as mapped:
                open_reader = ipc.open_file if mapped.read_at(6, 0) == b"ARROW1" else ipc.open_stream
                yield _ArrowShard(open_reader(mapped).read_all())
    except (pyarrow.ArrowException, OSError) as error:
        raise SpoofkitError(
            f"{path} is not a whole {kind} file ({error}). Download it again; in a clone, run git lfs pull."
        ) from error


def _inner_names(column: Any) -> set[str]:
    return {field.name for field in column.type} if str(column.type).startswith("struct") else set()


def _holds_audio(column: Any) -> bool:
    """Tell a column that holds an encoded file, or samples beside their rate."""
    inner = _inner_names(column)
    return "bytes" in inner or {"array", "sampling_rate"} <= inner or str(column.type).endswith("binary")


def audio_columns(path: Path) -> list[str]:
    with _open_shard(path) as shard:
        return [column.name for column in shard.schema if _holds_audio(column)]


def read_records(path: Path) -> list[dict[str, Any]]:
    """The rows without their audio, which is not read, and with the Hub's class numbers as the names that they have."""
    with _open_shard(path) as shard:
        columns = []
        for column in shard.schema:
            if not _holds_audio(column):
                columns.append(column.name)
            elif "path" in _inner_names(column):
                columns.append(f"{column.name}.path")
        records = shard.read(columns) if columns else [{} for _ in range(shard.row_count)]
        described = json.loads((shard.schema.metadata or {}).get(b"huggingface", "{}"))
    for name, feature in (described.get("info", {}).get("features") or {}).items():
        class_names = dict(enumerate(feature.get("names") or ())) if isinstance(feature, dict) else {}
        if class_names and name in columns:
            for record in records:
                record[name] = class_names.get(record[name])  # the Hub marks a hidden label with -1
    return records


def read_audio_cells(path: Path, column: str) -> Iterator[Any]:
    """Each row's cell. Only a few rows are in memory at a time."""
    with _open_shard(path) as shard:
        for batch in shard.batches(column):
            yield from batch.column(0).to_pylist()

"""Typed tables: Parquet, JSON, and the frames of libraries other than pandas."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ... import _files
from ..._extras import need
from .._table import Format, Report, Table, check_size, parsing

_BATCH = 2**16  # rows, where each distinct text is held once
_CAUTIOUS_BYTES = 2**28  # that a batch may come to, where texts cannot be held that way
_HIDDEN_INDEX = re.compile(r"__index_level_\d+__")


def _plain(column: Any) -> Any:
    """Return an Arrow column with ordinary strings in place of string views."""
    kind = column.type
    if str(kind) == "string_view":
        return column.cast(pa.large_string())
    if pa.types.is_dictionary(kind) and str(kind.value_type) == "string_view":
        return column.cast(pa.dictionary(pa.int32(), pa.large_string()))
    return column


def _frame(found: Any) -> Any:
    kept = [at for at, name in enumerate(found.column_names) if not _HIDDEN_INDEX.fullmatch(name)]
    columns = {at: pd.arrays.ArrowExtensionArray(_plain(found.column(at))) for at in kept}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(found.num_rows), copy=False)
    return frame.set_axis([found.column_names[at] for at in kept], axis=1)


def _decoded_bytes(column: Any) -> int:
    if pa.types.is_dictionary(column.type) and "string" in str(column.type.value_type):
        return int(pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0)
    if pa.types.is_dictionary(column.type) and "binary" in str(column.type.value_type):
        return _decoded_bytes(
            pa.DictionaryArray.from_arrays(column.indices, column.dictionary.view(pa.string()))
        )
    if pa.types.is_struct(column.type):
        return sum(map(_decoded_bytes, column.flatten()))
    return _decoded_bytes(column.values) if hasattr(column, "values") else int(column.nbytes)


def _batches(source: Any, size: int) -> Any:
    parts = []
    total = 0
    for batch in source.iter_batches(size):
        parts.append(batch)
        total += sum(map(_decoded_bytes, batch.columns))
        check_size(decoded=total)
    return pa.Table.from_batches(parts, source.schema_arrow)


def read_parquet(path: Path, _: Sequence[str], given: Format, report: Report) -> Table:
    """Return the table in a Parquet file. Repeated texts stay packed, and count at full size."""
    parquet = need("pyarrow.parquet", "data")
    with open(path, "rb") as file, parsing("a Parquet file"):
        about = parquet.ParquetFile(file).metadata
        check_size(about.num_rows, about.num_columns)
        groups = [about.row_group(number) for number in range(about.num_row_groups)]
        chunks = [(at, group.column(at)) for group in groups for at in range(group.num_columns)]
        widths = [max(about.schema.column(at).length, 8) for at in range(about.num_columns)]
        check_size(decoded=sum(chunk.num_values * widths[at] for at, chunk in chunks))
        check_size(decoded=sum(group.total_byte_size for group in groups))
        texts = [chunk for _, chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        deltas = [chunk for chunk in texts if any("DELTA" in name for name in chunk.encodings)]
        packed = {chunk.path_in_schema for chunk in texts} - {c.path_in_schema for c in deltas}
        longest = max((chunk.total_uncompressed_size for chunk in deltas), default=1)
        size = min(max(_CAUTIOUS_BYTES // longest, 64), _BATCH)
        frame = _frame(_batches(parquet.ParquetFile(file, read_dictionary=list(packed)), size))
    return Table(frame, np.arange(1, len(frame) + 1), given, report)


def unpacked(frame: Any) -> Any:
    """Return a frame from Parquet with its texts as plain strings."""
    frame = frame.copy(deep=False)
    for place, kind in enumerate(frame.dtypes):
        if isinstance(kind, pd.ArrowDtype) and pa.types.is_dictionary(kind.pyarrow_dtype):
            values = pa.array(frame.iloc[:, place]).cast(kind.pyarrow_dtype.value_type)
            frame.isetitem(place, pd.arrays.ArrowExtensionArray(values))
    return frame


def _json_records(path: Path, encoding: str) -> Any:
    with open(path, encoding=encoding) as file:
        whole = file.read(4096).lstrip().startswith("[")
        file.seek(0)
        if whole:
            yield from enumerate(json.load(file), 1)
            return
        for number, line in enumerate(file, 1):
            try:
                yield from [(number, json.loads(line))] if line.strip() else []
            except json.JSONDecodeError:
                raise ValueError(f"it is JSON, but line {number} is not one whole record") from None


def read_json(path: Path, _: Sequence[str], given: Format, report: Report) -> Table:
    """Return the table in JSON lines or a JSON list. A nested field is named `outer.inner`."""
    with open(path, "rb") as file:
        encoding = _files.marked_encoding(file.read(4)) or "utf-8"
    records = []
    rows = []
    names = dict[str, None]()

    def flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in record.items():
            nested = isinstance(value, dict)
            found |= flat(value, f"{prefix}{name}.") if nested else {prefix + name: value}
        return found

    try:
        for number, record in _json_records(path, encoding):
            if not isinstance(record, dict):
                raise ValueError(f"it is JSON, but record {number} is not an object")
            records.append(flat(record))
            rows.append(number)
            names |= dict.fromkeys(records[-1])
            check_size(len(rows), len(names))
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise ValueError(f"it is damaged JSON ({type(error).__name__})") from None
    frame = pd.DataFrame(
        {name: [record.get(name) for record in records] for name in names}, dtype=object
    )
    return Table(frame, np.array(rows, np.int64), given, report)


def _without_views(frame: Any) -> Any:
    """Few of Arrow's functions take string views."""
    for place in [at for at, kind in enumerate(frame.dtypes) if "string_view" in str(kind)]:
        frame = frame.copy(deep=False)
        frame.isetitem(place, pd.arrays.ArrowExtensionArray(_plain(pa.array(frame.iloc[:, place]))))
    return frame


def as_frame(source: Any) -> Any:
    """Return a pandas frame for one of pandas, polars or Arrow; None for anything else."""
    if isinstance(source, pd.DataFrame):
        return _without_views(source)
    if hasattr(source, "collect") and hasattr(source, "lazy"):
        source = source.collect()
    if hasattr(source, "to_arrow"):
        source = source.to_arrow()
    if isinstance(source, pa.RecordBatch):
        source = pa.Table.from_batches([source])
    if not isinstance(source, pa.Table) and hasattr(source, "__arrow_c_stream__"):
        with suppress(pa.ArrowException, TypeError):
            source = pa.table(source)
    return _frame(source) if isinstance(source, pa.Table) else None


def append_columns(source: Any, frame: Any, added: int) -> Any:
    """Return the last columns of a frame added to `source`, if that is a frame of any kind."""
    new = {name: pa.array(frame[name], from_pandas=True) for name in frame.columns[-added:]}
    if isinstance(source, pa.Table):
        for name, values in new.items():
            source = source.append_column(name, values)
        return source
    if type(source).__module__.startswith("polars."):
        polars = need("polars", "data")
        return source.lazy().collect().with_columns(polars.Series(*pair) for pair in new.items())
    if not isinstance(source, pd.DataFrame):
        return unpacked(frame)
    whole = source.copy(deep=False)
    for name in new:
        whole[name] = frame[name].to_numpy()
    return whole

"""A header of JSON and some plain arrays in one zip file, which `numpy.load` can also open.

Reading runs no code, and never holds more than the file's own size.
"""

import hashlib
import io
import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from . import _files
from ._arrays import Array

_HEADER, _DIGESTS = "header.json", "sha256.json"
_KINDS = {"f": "<f8", "i": "<i8", "u": "<u8", "b": "|b1"}
_MAX_MEMBERS, _MAX_JSON = 1000, 2**25


class DamagedFileError(ValueError):
    """A file is not a whole, unaltered one of the expected format."""


def _member(name: str) -> zipfile.ZipInfo:
    info = zipfile.ZipInfo(name)  # with a fixed date, so that equal contents give equal files
    info.external_attr = 0o644 << 16
    return info


def portable(array: Any, copy: bool = False) -> Array:
    """Return an array as it is stored: little-endian, 64-bit or boolean, in row order."""
    array = np.asarray(array)
    return (np.array if copy else np.asarray)(array, _KINDS[array.dtype.kind], order="C")


def digest(array: Array) -> str:
    """Hash an array's type, shape and values."""
    total = hashlib.sha256(f"{array.dtype.str}{list(array.shape)}".encode())
    total.update(array.reshape(-1).view(np.uint8).data)
    return total.hexdigest()


def write(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Write atomically. The header names the `format` and its `version`."""
    text = json.dumps(header, indent=1, allow_nan=False).encode()
    digests = {_HEADER: hashlib.sha256(text).hexdigest()}
    with _files.replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_member(_HEADER), text)
        for name, value in arrays.items():
            array = portable(value)
            digests[f"{name}.npy"] = digest(array)
            with archive.open(_member(f"{name}.npy"), "w", force_zip64=array.nbytes > 2**30) as out:
                npy.write_array(out, array, version=(1, 0), allow_pickle=False)
        archive.writestr(_member(_DIGESTS), json.dumps(digests, indent=1))


def _json(archive: zipfile.ZipFile, name: str) -> tuple[dict[str, Any], bytes]:
    if name not in archive.namelist() or archive.getinfo(name).file_size > _MAX_JSON:
        raise ValueError(f"it has no usable {name}")
    text = archive.read(name)
    value = json.loads(text)
    if not isinstance(value, dict):
        raise ValueError(f"{name} is not a JSON object")
    return value, text


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    raw = archive.read(name)
    stream = io.BytesIO(raw)
    if npy.read_magic(stream) != (1, 0):
        raise ValueError(f"{name} is not a plain array")
    shape, by_column, dtype = npy.read_array_header_1_0(stream)
    if by_column or dtype.str not in _KINDS.values():
        raise ValueError(f"{name} is not a plain array")
    if math.prod(shape) * dtype.itemsize != len(raw) - stream.tell():
        raise ValueError(f"{name} declares the shape {shape}, which its size does not match")
    return np.frombuffer(raw, dtype, offset=stream.tell()).reshape(shape)


def _contents(
    archive: zipfile.ZipFile, size: int, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, Array]]:
    members = archive.infolist()
    packed = any(member.compress_type != zipfile.ZIP_STORED for member in members)
    if packed or len(members) > _MAX_MEMBERS or sum(m.file_size for m in members) > size:
        raise ValueError("its parts are compressed, too many, or larger than the file")
    header, text = _json(archive, _HEADER)
    version = header.get("version")
    if header.get("format") != kind or type(version) is not int or version < 1:
        raise ValueError("its header names another format")
    if version > newest:
        raise ValueError(f"it has format {version}, newer than {newest}; upgrade deepc-fast")
    names = [name for name in archive.namelist() if name not in (_HEADER, _DIGESTS)]
    arrays = {name: _array(archive, name) for name in names}
    found = {name: digest(array) for name, array in arrays.items()}
    if _json(archive, _DIGESTS)[0] != found | {_HEADER: hashlib.sha256(text).hexdigest()}:
        raise ValueError("it was altered after it was written")
    return header, {name.removesuffix(".npy"): array for name, array in arrays.items()}


def read(path: Path, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header and the arrays of a file of format `kind`, up to version `newest`."""
    size = _files.check_readable(path)
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _contents(archive, size, kind, newest)
        except Exception as error:  # the parsers answer damage with a dozen kinds of error
            cut = isinstance(error, zipfile.BadZipFile | EOFError | OSError)
            reason = "it is cut short, damaged or another kind of file" if cut else error
            raise DamagedFileError(f"cannot read {path} as a {kind}: {reason}") from None

"""Writing results so that a crash, Ctrl-C or a full disk never leaves half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrain.errors import InputError
from bayesrain.io.claims import claim, hidden, refuse_input

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def refuse_to_replace(path: str | Path, overwrite: bool) -> None:
    """Stop if `path` is a file, or a folder with something in it, unless `overwrite` is set."""
    path = Path(path)
    refuse_input(path)
    own = {hidden(path.resolve(), purpose).name for purpose in ("draft", "stages")}
    taken = any(p.name not in own for p in path.iterdir()) if path.is_dir() else path.exists()
    if taken and not overwrite:
        raise InputError(
            f"{path} already holds earlier results. Choose another place, "
            "or replace them with --overwrite (overwrite=True in Python)."
        )


def _refuse_as_file(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    refuse_to_replace(path, overwrite)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def atomic_file(path: str | Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block finishes."""
    path = Path(path)
    _refuse_as_file(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.draft")
    try:
        yield draft
        _flush(draft)
        refuse_to_replace(path, overwrite)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _publish(draft: Path, folder: Path) -> None:
    files = sorted(draft.iterdir())
    for file in files:
        _flush(file)
        _refuse_as_file(folder / file.name, overwrite=True)
    if folder.exists():
        for file in files:
            file.replace(folder / file.name)
    else:
        draft.rename(folder)


@contextmanager
def atomic_folder(path: str | Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch folder whose files move to `path` only if the block finishes.

    Other files already in `path` stay: they may be the user's own. No other run may write there
    meanwhile.
    """
    path = Path(path).resolve()
    if path.is_file():
        raise InputError(f"{path} is a file. Give a folder for the results.")
    refuse_to_replace(path, overwrite)
    with claim(path) as draft:
        yield draft
        refuse_to_replace(path, overwrite)
        _publish(draft, path)


@contextmanager
def atomic_files(*paths: Path, overwrite: bool = False) -> Iterator[list[Path]]:
    """As `atomic_folder`, for neighbouring files that take long to write: a draft of each."""
    for path in paths:
        _refuse_as_file(path, overwrite)
    with claim(paths[0].absolute()) as draft:
        yield [draft / path.name for path in paths]
        for path in paths:
            _refuse_as_file(path, overwrite)
        _publish(draft, paths[0].absolute().parent)


def _as_text(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def csv_text(table: pd.DataFrame) -> str:
    """Format a table, without its index, so that a spreadsheet runs no name as a formula."""
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        safe[column] = safe[column].map(_as_text)
    # Python quotes the characters of the line ending, so this one gets a bare return quoted too.
    text = safe.to_csv(index=False, float_format="%.6g", lineterminator="\r\0\n")
    return str(text.replace("\r\0\n", "\n"))


def write_csv(table: pd.DataFrame, path: str | Path, *, overwrite: bool = False) -> None:
    """Write `csv_text` of a table atomically, as UTF-8."""
    with atomic_file(path, overwrite=overwrite) as draft:
        draft.write_text(csv_text(table), encoding="utf-8", newline="")


def compression(dataset: xr.Dataset) -> dict[Any, dict[str, Any]]:
    """The NetCDF encoding that compresses a dataset's numbers."""
    # The checksum turns silent damage into an error on reading.
    return {
        name: {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
        for name, variable in dataset.data_vars.items()
        if variable.ndim and variable.size and np.dtype(variable.dtype).kind in "biuf"
    }


def write_netcdf(
    data: xr.Dataset | xr.DataTree, path: str | Path, *, overwrite: bool = False
) -> None:
    """Write compressed NetCDF-4 atomically."""
    with atomic_file(path, overwrite=overwrite) as draft:
        if isinstance(data, xr.Dataset):
            content = data.to_netcdf(engine="h5netcdf", encoding=compression(data))
        else:
            encoding = {node.path: compression(node.to_dataset()) for node in data.subtree}
            content = data.to_netcdf(engine="h5netcdf", encoding=encoding)
        # Built in memory first: HDF5 can crash the process when a disk fills under it.
        draft.write_bytes(content)


def read_tree(path: str | Path) -> xr.DataTree:
    """Read a whole NetCDF-4 file of groups into memory."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
            groups = {node.path: node.to_dataset().load().drop_encoding() for node in tree.subtree}
        return xr.DataTree.from_dict(groups)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or is not a NetCDF-4 file ({error}).") from error

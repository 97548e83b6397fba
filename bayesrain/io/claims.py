"""Keeping a place for one long run's results, and its inputs out of harm's way."""

import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from filelock import FileLock, Timeout

from bayesrain.errors import InputError

_INPUTS: ContextVar[tuple[Path, ...]] = ContextVar("inputs", default=())


@contextmanager
def protecting(inputs: Iterable[Path]) -> Iterator[None]:
    """Meanwhile, no result replaces one of these files, or a file in one of these folders."""
    token = _INPUTS.set(tuple(inputs))
    try:
        yield
    finally:
        _INPUTS.reset(token)


def refuse_input(path: Path) -> None:
    """Stop if writing `path` would destroy what is being protected."""
    if path.is_file() and any(
        each.exists() and each.samefile(path.parent if each.is_dir() else path)
        for each in _INPUTS.get()
    ):
        raise InputError(f"{path} is an input, which no result may replace. Give another --out.")


def hidden(path: Path, purpose: str) -> Path:
    """A run's own folder: in `path` if that is a folder, which may be a volume, else beside it."""
    return (path if path.is_dir() else path.parent) / f".{path.name}.{purpose}"


@contextmanager
def claim(path: Path) -> Iterator[Path]:
    """Hold `path` against other runs, and yield an empty folder on its volume for a draft."""
    held = hidden(path, "draft")
    lock, draft = held / "lock", held / uuid.uuid4().hex
    with ExitStack() as stack:
        stack.callback(_quietly, held.rmdir)
        try:
            stack.enter_context(FileLock(lock, blocking=False))
        except Timeout:
            raise InputError(
                f"Another run is writing to {path}. Wait for it, or choose another place."
            ) from None
        except OSError:
            pass  # Some network file systems have no locks. Another draft may then be a live run's.
        else:
            for left_by_killed_run in held.glob("*/"):
                shutil.rmtree(left_by_killed_run, ignore_errors=True)
        stack.callback(_quietly, lock.unlink)
        stack.callback(shutil.rmtree, draft, ignore_errors=True)
        draft.mkdir(parents=True)
        yield draft


def _quietly(remove: Callable[[], None]) -> None:
    with suppress(OSError):
        remove()

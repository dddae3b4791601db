"""Where results go, without harm to anything that is already there."""

import itertools
import logging
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from scenarios.errors import InputError

MANIFEST = ".relight"
"""Lists the files that Relight wrote in a folder, one a line. No others are ever deleted."""
INPUTS = "inputs"
REPORT = "report.html"

log = logging.getLogger(__name__)


class OutputFolder:
    """A folder that results may go into. Make it before the work, so that a refusal comes early."""

    def __init__(self, path: str | Path, *, overwrite: bool = False) -> None:
        self.path = Path(path).expanduser()
        self.overwrite = overwrite
        try:
            self._check_vacant()
            self._check_writable()
        except OSError as error:
            raise _unwritable(self.path, error) from error

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield an empty folder, whose files replace the earlier results once all are written."""
        self.path.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=self.path))
        try:
            yield staging
            self.clear()
            self._move_in(staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def clear(self) -> None:
        """If overwriting was asked for, delete the files that Relight wrote here before."""
        if not self.overwrite:
            return
        for file in self._own_files():
            file.unlink()
            for parent in itertools.takewhile(lambda each: each != self.path, file.parents):
                with suppress(OSError):  # It still holds other files.
                    parent.rmdir()
        (self.path / MANIFEST).unlink(missing_ok=True)

    def own(self, *names: str) -> None:
        """Declare files as Relight's own, by their paths within the folder."""
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / MANIFEST).touch()
        own(self.path, REPORT, *names)

    def _check_vacant(self) -> None:
        if not self.path.exists():
            return
        if not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Name a folder for the results.")
        if all(entry.name.startswith(".") for entry in self.path.iterdir()):
            return
        if not (self.path / MANIFEST).is_file():
            raise InputError(
                f"{self.path} holds files that Relight did not write. "
                f"Name a new or empty folder, such as {self.path / 'results'}."
            )
        if not self.overwrite:
            raise InputError(
                f"{self.path} holds earlier results. Name another folder, "
                "or replace them with --overwrite (in Python, overwrite=True)."
            )

    def _check_writable(self) -> None:
        nearest = next(each for each in (self.path, *self.path.parents) if each.exists())
        Path(tempfile.mkdtemp(prefix=".writing-", dir=nearest)).rmdir()

    def _own_files(self) -> list[Path]:
        # The folder may have come from someone else, so its list may not reach outside it.
        inside = self.path.resolve()
        files = (self.path / name for name in _listed(self.path))
        return [file for file in files if file.is_file() and inside in file.resolve().parents]

    def _move_in(self, staging: Path) -> None:
        names = [file.relative_to(staging) for file in staging.rglob("*") if file.is_file()]
        self.own(*(name.as_posix() for name in names))
        for name in names:
            target = self.path / name
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.exists():
                _set_aside(target)
            (staging / name).rename(target)


def own(folder: Path, *names: str) -> None:
    """Declare files that were added to a result folder later, so that overwriting removes them."""
    if (folder / MANIFEST).is_file():
        listed = sorted({*_listed(folder), *names})
        (folder / MANIFEST).write_text("\n".join(listed) + "\n", encoding="utf-8")


def _listed(folder: Path) -> list[str]:
    manifest = folder / MANIFEST
    return manifest.read_text(encoding="utf-8").splitlines() if manifest.is_file() else []


@contextmanager
def out_or_fresh(out: Path | None, label: str) -> Iterator[Path]:
    """Yield `out`, or else a new folder under ./results that is removed if it stays empty."""
    if out is not None:
        yield out
        return
    folder = _make_fresh(
        Path("results") / (re.sub(r"[^\w-]+", "-", label)[:80].strip("-") or "run")
    )
    try:
        yield folder
    finally:
        with suppress(OSError):  # Only empty folders can be removed.
            folder.rmdir()
            folder.parent.rmdir()


def _make_fresh(wish: Path) -> Path:
    try:
        wish.parent.mkdir(exist_ok=True)
        candidates = _numbered(wish)
        while True:
            # Creating the folder is the test, so runs that start together never share one.
            with suppress(FileExistsError):
                (folder := next(candidates)).mkdir()
                return folder
    except OSError as error:
        raise _unwritable(wish, error) from error


def _set_aside(file: Path) -> None:
    kept = next(each for each in _numbered(file) if not each.exists())
    file.rename(kept)
    log.warning("%s was in the way of a result and is now %s.", file, kept.name)


def _numbered(path: Path) -> Iterator[Path]:
    """name.csv, name-2.csv, name-3.csv and so on."""
    yield path
    for number in itertools.count(2):
        yield path.with_stem(f"{path.stem}-{number}")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write results to {path}: {error.strerror}. Name another folder.")

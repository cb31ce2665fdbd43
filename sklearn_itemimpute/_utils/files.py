"""Write files so that a failure leaves the old one whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_destination(path: Path, *inputs: str | Path | None) -> None:
    """Refuse a path that cannot be written, or that is one of the inputs."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    for other in map(Path, filter(None, inputs)):
        if path.exists() and other.exists():
            is_same_file = path.samefile(other)
        else:
            is_same_file = path.resolve() == other.resolve()
        if is_same_file:
            raise ValueError(
                f"Writing {path} would overwrite an input or output. Choose another name."
            )


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces ``path`` only if the block succeeds."""
    check_destination(path)
    target = path.resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".itemimpute-") as folder:
        temporary = Path(folder) / target.name
        try:
            yield temporary
        except OSError as error:
            raise OSError(
                f"Cannot write {path} ({error.strerror or error}). Check that the disk has room. "
                "No file was changed."
            ) from error
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)

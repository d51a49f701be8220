"""Writing a file so that a failure leaves the old one whole."""

import os
import shutil
import uuid
from pathlib import Path

from .._types import FilePath


def write_atomically(filename: FilePath, content: bytes) -> None:
    path = Path(filename).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {filename}: create the folder {path.parent} first.")
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.is_file():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)

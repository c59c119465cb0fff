"""Standard streams that may be full or closed."""

import contextlib
import os
from typing import Any, TextIO


class Tolerant:
    """A text stream that notes why a write failed, in `failure`, and discards all that follows."""

    buffer = None  # Given the bytes underneath, click would sometimes write past this class.

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream
        self.failure: str | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError(f"a text stream takes str, not {type(text).__name__}")
        if not text or self.failure is not None:
            return len(text)
        if self.stream is None:
            self.failure = "it is closed"
            return len(text)
        try:
            self.stream.write(text)
            self.stream.flush()
        except OSError as error:
            self.failure = error.strerror or str(error)
            # Python flushes once more as it exits, and would report that failure with a status of its own.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self.stream.fileno())
        return len(text)

    def flush(self) -> None:
        """Each write has flushed already."""

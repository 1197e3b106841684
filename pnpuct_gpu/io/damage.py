"""How readers report a file that is cut short or corrupt."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.failures import reading

_LONGEST_REASON = 200
EIGHT_BITS = "the frames have 8 bits, as renderings do; export 16-bit or floating-point frames"
NOT_READ = "is not read; if it continues this stack, name their folder"


class RenderingError(InputError):
    """The file is a picture for the eye, and holds no measurement."""


def corrupt(path: Path, problem: str) -> InputError:
    return InputError(f"{path} is corrupt: {problem}; copy or export it again")


class TruncationError(InputError):
    """The file ends too soon."""


def truncated(path: Path, missing: str) -> InputError:
    return TruncationError(f"{path} is truncated: {missing}; copy or export it again")


def several_frames(path: Path, count: int) -> InputError:
    return InputError(
        f"{path} has {count} pages or frames, and the folder's other files have one each; move it "
        "away, or open the file itself"
    )


def require_frames(path: Path, count: int, first_byte: int, frame_bytes: int) -> int:
    """Refuse a file that ends before its last frame. Gives the bytes that follow that frame."""
    size = path.stat().st_size
    spare = size - first_byte - count * frame_bytes
    if spare < 0:
        whole = max(0, size - first_byte) // frame_bytes
        raise truncated(
            path,
            f"it holds {whole:,} of {count:,} frames, and the last {-spare:,} bytes are missing",
        )
    return spare


@contextmanager
def decoding(path: object, what: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything at a damaged file."""
    with reading(path):
        try:
            yield
        except (InputError, MemoryError, FileNotFoundError, PermissionError):
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[:_LONGEST_REASON] or type(error).__name__
            raise InputError(
                f"cannot read {what} of {path} ({reason}); " + _remedy(error)
            ) from error


def _remedy(error: Exception) -> str:
    if isinstance(error, BlockingIOError):
        return "another program holds it, so close it there"
    return "it is truncated or corrupt, so copy or export it again"

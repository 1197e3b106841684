"""Keeping a kernel's machine code in a file, and calling it with only LLVM's linker loaded."""

import ctypes
import hashlib
import os
import sys
import threading
import uuid
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from pnpuct_gpu.backends.cache import cache_folder

# Pointers have types, as the LLVM of Numba 0.61 knows no others.
HEADER = "define i32 @entry(i8* %value, i8* %error, i64* %words) nounwind"
TESTED_NUMBA = "0.68"
# Numba's convention: where to put the value and an exception, then the arguments; 0 for success.
_NATIVE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_NO_EFFECT_ON_CODE = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
_SYSTEMS = ("linux",)  # elsewhere the linker may need symbols that Numba supplies
_DIGEST_BYTES = 32
_SOME = np.zeros(2)[1:]
_OURS = "pnpuct_"  # begins a symbol that no other code has
_linkers: dict[Any, Any] = {}  # each owns the memory of its code
_linking = threading.Lock()


class Entry:
    """Machine code that takes its arguments as words."""

    def __init__(self, address: int) -> None:
        self.address, self._native = address, _NATIVE(address)

    def __call__(self, words: list[int]) -> None:
        given = array("q", [*words, 0, 0])  # the last two take the value and an exception
        first, count = given.buffer_info()
        require_success(self._native(first + 8 * (count - 2), first + 8 * (count - 1), first))


def require_success(status: int) -> None:
    if status:
        raise ValueError("a kernel was given arguments that do not fit")


def can_be_kept() -> bool:
    return sys.platform in _SYSTEMS


def _first_field(values: np.ndarray) -> int:
    return ctypes.c_size_t.from_address(id(values) + object.__basicsize__).value


# NumPy's own answer takes longer than many a kernel. In its C interface the address comes first.
address_of = (
    _first_field
    if sys.implementation.name == "cpython" and _first_field(_SOME) == _SOME.ctypes.data
    else attrgetter("ctypes.data")
)


def flattened(value: Any) -> tuple[tuple[Any, ...], list[int]]:
    """What decides the compiled code, and the 64-bit words from which that rebuilds `value`."""
    kinds: list[Any] = []
    words: list[int] = []
    _flatten((value,), kinds, words)
    return tuple(kinds), words


def _flatten(values: tuple[Any, ...], kinds: list[Any], words: list[int]) -> None:
    for value in values:
        if isinstance(value, np.ndarray):
            flags, shape = value.flags, value.shape
            order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
            kinds += (value.dtype, len(shape), order, flags.writeable, flags.aligned)
            words += (address_of(value), *shape, *value.strides)
        elif isinstance(value, tuple):
            kinds.append(getattr(value, "_fields", len(value)))
            _flatten(value, kinds, words)
        else:
            is_flag = isinstance(value, (bool, np.bool_))
            kinds.append("bool" if is_flag else "int")
            words.append(int(value) if is_flag else value.__index__())


class Kept:
    """The file of one kernel for one kind of arguments and of CPU.

    It begins with a digest of the code and of all that the code was made from, so a file that is
    damaged or out of date is compiled again.
    """

    def __init__(self, function: Any, kinds: tuple[Any, ...], definition: str) -> None:
        if not can_be_kept():
            raise NotImplementedError(sys.platform)
        variant = hashlib.sha256(repr((kinds, _processor())).encode()).hexdigest()[:16]
        self._name = (
            f"{function.__module__.rpartition('.')[2]}.{function.__name__}-{variant}.kernel"
        )
        self._origin = (self._name + definition + _compiler()).encode()

    def load(self) -> Entry | None:
        for folder in folders():
            with suppress(OSError):
                content = (folder / self._name).read_bytes()
                body = content[_DIGEST_BYTES:]
                if content[:_DIGEST_BYTES] == self._digest(body):
                    symbol, _, code = body.partition(b"\0")
                    return _linked(symbol.decode(), code)
        return None

    def save(self, symbol: str, code: bytes) -> Entry:
        entry, body = _linked(symbol, code), symbol.encode() + b"\0" + code
        for folder in folders():
            draft = folder / uuid.uuid4().hex
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(self._digest(body) + body)
                draft.replace(folder / self._name)
                self.mark_in(folder).unlink(missing_ok=True)
                break
            except OSError:  # a full disk costs only the next start's time
                with suppress(OSError):
                    draft.unlink()
        return entry

    def mark_in(self, folder: Path) -> Path:
        """An empty file, for a kernel that was left to be compiled later."""
        return (folder / self._name).with_suffix(".later")

    def _digest(self, body: bytes) -> bytes:
        return hashlib.sha256(self._origin + body).digest()


def from_text(
    owner: Any, kinds: tuple[Any, ...], text: str, prove: Callable[[Entry], None] | None = None
) -> Entry:
    """The function with `HEADER`, from LLVM's language. New code is kept once it is proven."""
    kept = Kept(owner, kinds, text)
    if entry := kept.load():
        return entry
    symbol = _OURS + digest_of(text)
    code = _assembled(text.replace("@entry(", f"@{symbol}("))
    if prove:
        prove(_linked(symbol, code))
    return kept.save(symbol, code)


def _assembled(text: str) -> bytes:
    binding = _llvm()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), jit=True
    )
    module = binding.parse_assembly(text)
    module.verify()
    return machine.emit_object(module)


def digest_of(definition: str) -> str:
    """Short, and different after any change to a kernel or to what compiles it."""
    return hashlib.sha256((definition + _compiler()).encode()).hexdigest()[:16]


def folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "pnpuct-gpu"]
    folders = [Path(__file__).parent / "__pycache__"]
    with suppress(RuntimeError):  # a user without a home
        folders.append(cache_folder())
    return folders


@cache
def _processor() -> str:
    from llvmlite import binding

    told = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    settings = sorted(each for each in told.items() if each[0] not in _NO_EFFECT_ON_CODE)
    features = binding.get_host_cpu_features().flatten()
    return repr((binding.get_process_triple(), binding.get_host_cpu_name(), features, settings))


@cache
def _compiler() -> str:
    """Read from files, as asking Numba for its version would import it."""
    import llvmlite

    numba: Any = find_spec("numba")
    own = [Path(__file__).with_name(f"{name}.py") for name in ("vectors", "entry_point")]
    installed = Path(numba.origin).with_name("_version.py").read_text("utf-8")
    sources = repr((llvmlite.__version__, installed)).encode() + b"".join(map(Path.read_bytes, own))
    return hashlib.sha256(sources).hexdigest()


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _linked(symbol: str, code: bytes) -> Entry:
    """Our own symbols share a linker, which takes longer to make than to use."""
    binding, key = _llvm(), _OURS if symbol.startswith(_OURS) else object()
    with _linking:
        if key not in _linkers:
            machine = binding.Target.from_default_triple().create_target_machine()
            _linkers[key] = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        if not (address := _linkers[key].get_function_address(symbol)):
            _linkers[key].add_object_file(binding.ObjectFileRef.from_data(code))
            _linkers[key].finalize_object()
            address = _linkers[key].get_function_address(symbol)
    if not address:
        raise LookupError(symbol)
    return Entry(address)

"""Serves calls from Python, through shmpool's C API. It needs the msgpack package; copy it into your project.

Values may be None, booleans, numbers, strings, bytes, lists, dictionaries with string keys, and blocks. A block is a
ctypes array over shared memory, so numpy.frombuffer reads it with no copy. It is held for as long as Python refers to
it, which includes every array that was made over it.
"""

import asyncio
import ctypes
import inspect
import traceback
import weakref
from collections.abc import Callable
from ctypes import POINTER, byref, c_char, c_char_p, c_int, c_int64, c_size_t, c_uint32, c_uint64, c_void_p
from typing import Any

import msgpack

OK, OUT_OF_MEMORY, NOT_FOUND, TIMEOUT, THROWN = 0, -2, -7, -12, -17
OPEN_EXISTING = 1
FORMAT_VERSION = 1


class _Block(ctypes.Structure):
    _fields_ = [
        ("data", c_void_p), ("size", c_size_t), ("handle", c_uint64),
        ("part_count", c_uint32), ("deliveries", c_uint32), ("reference", c_uint64),
    ]


class _Call(ctypes.Structure):
    _fields_ = [
        ("data", c_void_p), ("size", c_size_t), ("block_count", c_uint32), ("attempt", c_uint32),
        ("reference", c_uint64), ("service", c_uint64), ("method", c_char * 208),
    ]


_PARAMETERS = {
    "message": [c_int],
    "open": [c_char_p, c_uint64, c_uint32, c_uint32, POINTER(c_void_p)],
    "alloc_block": [c_void_p, c_size_t, POINTER(_Block)],
    "release": [c_void_p, POINTER(_Block)],
    "watch": [c_void_p, POINTER(c_int)],
    "service_open": [c_void_p, c_char_p, c_uint32, c_uint32, POINTER(c_uint64)],
    "service_close": [c_void_p, c_uint64],
    "call_take": [c_void_p, c_uint64, POINTER(_Call), c_int64],
    "call_blocks": [c_void_p, POINTER(_Call), POINTER(_Block)],
    "call_answer": [c_void_p, POINTER(_Call), c_int, c_char_p, c_size_t, POINTER(_Block), c_uint32],
}


class ShmError(Exception):
    """A status of the C API other than SHMPOOL_OK."""


class Segment:
    """Joins a segment that exists, until the thread or the process ends. `library` is the path of libshmpool."""

    def __init__(self, name: str, library: str) -> None:
        # PyDLL keeps the interpreter's lock, so a block that another thread drops is never released during a call.
        self._c = ctypes.PyDLL(library)
        for function, parameters in _PARAMETERS.items():
            getattr(self._c, f"shmpool_{function}").argtypes = parameters
        self._c.shmpool_message.restype = c_char_p
        self._segment = c_void_p()
        self._is_serving = False
        self._check(self._c.shmpool_open(name.encode(), 0, 0, OPEN_EXISTING, byref(self._segment)), f"open {name!r}")

    def alloc(self, size: int) -> ctypes.Array:
        """A new block, which is not zeroed."""
        block = _Block()
        self._check(self._c.shmpool_alloc_block(self._segment, size, block), f"allocate {size} bytes")
        return self._wrap(block)

    async def serve(self, name: str, handlers: dict[str, Callable[[Any], Any]]) -> None:
        """Answers calls, one at a time, until it is cancelled. A handler may be a coroutine function."""
        if self._is_serving:
            raise ShmError("Cannot serve twice, because a Segment has one descriptor: open another Segment")
        service, descriptor, call = c_uint64(), c_int(), _Call()
        self._check(self._c.shmpool_service_open(self._segment, name.encode(), 0, 1, service), f"serve {name!r}")
        self._is_serving = True
        try:
            while True:
                self._check(self._c.shmpool_watch(self._segment, descriptor), "watch the segment")
                while (status := self._c.shmpool_call_take(self._segment, service, call, 0)) != TIMEOUT:
                    self._check(status, "take a call")
                    await self._run(call, handlers.get(call.method.decode()))
                    await asyncio.sleep(0)
                await _readable(descriptor.value)
        finally:
            self._is_serving = False
            self._c.shmpool_service_close(self._segment, service)

    async def _run(self, call: _Call, handler: Callable[[Any], Any] | None) -> None:
        if handler is None:
            return self._check(self._c.shmpool_call_answer(self._segment, call, NOT_FOUND, None, 0, None, 0), "answer")
        try:
            result = handler(self._read(call))
            self._answer(call, OK, await result if inspect.isawaitable(result) else result)
        except BaseException as error:
            try:
                self._answer(call, THROWN, error)
            except ShmError:
                self._c.shmpool_call_answer(self._segment, call, OUT_OF_MEMORY, None, 0, None, 0)
            if not isinstance(error, Exception):
                raise

    def _read(self, call: _Call) -> Any:
        blocks = (_Block * call.block_count)()
        self._check(self._c.shmpool_call_blocks(self._segment, call, blocks), "take the blocks of a call")
        parts = [self._wrap(block) for block in blocks]
        version, tree = msgpack.unpackb(ctypes.string_at(call.data, call.size))
        if version != FORMAT_VERSION:
            raise ValueError(f"Cannot read a value of format {version}: update shmpool.py")
        return _restore(tree, parts, [])

    def _answer(self, call: _Call, status: int, value: Any) -> None:
        parts: list[_Block] = []
        body = msgpack.packb([FORMAT_VERSION, _flatten(value, parts)])
        blocks = (_Block * len(parts))(*parts)
        status = self._c.shmpool_call_answer(self._segment, call, status, body, len(body), blocks, len(parts))
        self._check(status, "answer")

    def _wrap(self, block: _Block) -> ctypes.Array | None:
        """None for a BytesView of several parts, which has no one address."""
        if block.part_count > 1:
            self._c.shmpool_release(self._segment, block)
            return None
        array = (c_char * block.size).from_address(block.data)
        array.shmpool_block = block
        weakref.finalize(array, self._c.shmpool_release, self._segment, block)
        return array

    def _check(self, status: int, action: str) -> None:
        if status != OK:
            raise ShmError(f"Cannot {action}: {self._c.shmpool_message(status).decode()}")


async def _readable(descriptor: int) -> None:
    loop, event = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(descriptor, event.set)
    try:
        await event.wait()
    finally:
        loop.remove_reader(descriptor)


def _restore(tree: Any, parts: list[ctypes.Array | None], objects: list[Any]) -> Any:
    """Reads the format of docs/internals/value-format.md. `objects` are those so far, which a "ref" counts in."""
    match tree:
        case {"$": ["undefined"]}:
            return None
        case {"$": ["-0"]}:
            return -0.0
        case {"$": ["BigInt", digits]}:
            return int(digits, 16)
        case {"$": ["String", units]}:
            return units.decode("utf-16-le")
        case {"$": ["ref", number]}:
            return objects[number]
        case {"$": ["part", index]} if parts[index] is not None:
            objects.append(parts[index])
            return parts[index]
        case {"$": [kind, *_]}:
            kind = "BytesView of several parts" if kind == "part" else kind
            raise TypeError(f"Cannot read this {kind} in Python: send plain data, a Uint8Array or a Block")
        case dict():
            objects.append(fields := {})
            fields.update((key, _restore(item, parts, objects)) for key, item in tree.items())
            return fields
        case list():
            objects.append(items := [])
            items.extend(_restore(item, parts, objects) for item in tree)
            return items
        case bytes():
            objects.append(tree)
    return tree


def _flatten(value: Any, parts: list[_Block]) -> Any:
    match value:
        case str() if value.startswith("\ufeff"):
            # A decoder of UTF-8 would drop that character.
            return {"$": ["String", value.encode("utf-16-le")]}
        case None | bool() | int() | float() | str() | bytes():
            return value
        case ctypes.Array(shmpool_block=block):
            parts.append(block)
            return {"$": ["part", len(parts) - 1]}
        case list() | tuple():
            return [_flatten(item, parts) for item in value]
        case dict() if all(isinstance(key, str) for key in value):
            # This form allows every key, even "$".
            return {"$": ["Object", *(each for key, item in value.items() for each in (key, _flatten(item, parts)))]}
        case BaseException():
            texts = type(value).__name__, str(value), "".join(traceback.format_exception(value))
            name, message, stack = (text.encode(errors="backslashreplace").decode() for text in texts)
            return {"$": ["Error", "Error", 3, "name", name, "message", message, "stack", stack]}
    raise TypeError(f"Cannot send this {type(value).__name__}: return plain data with string keys, or a block")

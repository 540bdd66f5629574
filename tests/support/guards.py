"""Runs generated loops on arrays that touch forbidden pages, so a stray access ends the process."""

import ctypes
import mmap
from unittest import mock

import jax
import numpy as np

from jaxdih.engine.kernel import runtime

_PAGE = mmap.PAGESIZE
_FENCE = 256 * _PAGE
_SUCCEED = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(lambda arguments: None)


def _fenced(array, at_the_end):
    """Return a copy with its first or its last byte next to a fence."""
    room = -(-array.nbytes // _PAGE) * _PAGE
    whole = np.frombuffer(mmap.mmap(-1, room + 2 * _FENCE), np.uint8)
    whole[_FENCE:-_FENCE] = 0xAB
    for start in (0, _FENCE + room):
        address = ctypes.c_void_p(whole.ctypes.data + start)
        assert ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(_FENCE), 0) == 0
    start = _FENCE + at_the_end * (room - array.nbytes)
    copy = whole[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def _call(name, inputs, outputs):
    """Call a handler as XLA would, with a pool of one thread."""
    kept = []

    def words(*values):
        kept.append(np.array(values, np.uint64))
        return kept[-1].ctypes.data

    def listed(arrays):
        return 40, 0, len(arrays), 0, words(*(words(48, 0, 0, a.ctypes.data) for a in arrays))

    api = words(*[0] * 6, *[ctypes.cast(_SUCCEED, ctypes.c_void_p).value] * 13)
    frame = words(176, 0, api, 0, 3, *listed(inputs), *listed(outputs))
    handler = runtime.host().engine.get_function_address(name)
    assert not ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(handler)(frame)


def _guarded_call(name, shapes):
    """Take the place of `jax.ffi.ffi_call`."""

    def run(*operands):
        for at_the_end in (False, True):
            inputs = [_fenced(np.asarray(operand), at_the_end) for operand in operands]
            outputs = [_fenced(np.full(s.shape, np.nan, s.dtype), at_the_end) for s in shapes]
            _call(name, inputs, outputs)
            assert all(
                a.tobytes() == np.asarray(b).tobytes()
                for a, b in zip(inputs, operands, strict=True)
            )
        return [output.copy() for output in outputs]

    return lambda *operands: jax.pure_callback(run, shapes, *operands)


def between_guard_pages(function, *arguments):
    """Return the results of `function`, with each of its loops guarded."""
    with mock.patch("jax.ffi.ffi_call", side_effect=_guarded_call) as calls:
        results = jax.jit(lambda *arguments: function(*arguments))(*arguments)
    assert calls.called
    return results

"""Compiles a program with LLVM, and hands it to XLA's foreign function interface (FFI)."""

import ctypes
import functools
import hashlib
import platform
import re
import string
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax import Array

from .functions import IN_C_LIBRARY
from .program import Loop, Program
from .stages import UnsupportedError

#: The versions whose structures are known to be those in handler.ll.
FFI_VERSIONS = [(0, 3), (0, 4), (0, 5), (0, 6)]
PLATFORMS = [("Linux", "x86_64"), ("Linux", "aarch64"), ("Darwin", "x86_64"), ("Darwin", "arm64")]

_lock = threading.Lock()


def compiled(loop: Loop) -> Callable[..., list[Array]]:
    """Return a JAX function that runs `loop` as machine code."""
    with _lock:
        compiler = host()
        itemsize = max(output.dtype.itemsize for output in loop.outputs)
        program = Program(loop, max(4, compiler.vector_bytes // itemsize))
        name = compiler.register(program.text())

    def run(*operands: Array) -> list[Array]:
        cuts = operands[loop.cuts or 0] if program.cuts is None else program.cuts
        results = jax.ffi.ffi_call(name, program.results)(*operands, cuts)
        return [copies.sum(axis=0) for copies in results]

    return run


def ffi_version() -> tuple[int, ...]:
    """Return the version of XLA's interface, or nothing if its header does not tell."""
    header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h")
    text = header.read_text("utf-8") if header.exists() else ""
    return tuple(map(int, re.findall(r"#define XLA_FFI_API_M(?:AJ|IN)OR (\d+)", text)))


class _Host:
    """LLVM for this processor, and all the code that it has made."""

    def __init__(self) -> None:
        if (platform.system(), platform.machine()) not in PLATFORMS:
            raise UnsupportedError(f"the platform {platform.system()} {platform.machine()}")
        self.version = ffi_version()
        if self.version not in FFI_VERSIONS:
            warnings.warn(
                f"jaxdih does not know the interface of JAX {jax.__version__}, so it is many "
                "times slower on a CPU; upgrade jaxdih, or install an earlier JAX.",
                stacklevel=1,
            )
            raise UnsupportedError(f"the version {self.version} of XLA's interface")
        try:
            import llvmlite.binding as llvm  # slow, and of no use on an accelerator

            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            llvm.check_jit_execution()
            features = llvm.get_host_cpu_features()
            for name in IN_C_LIBRARY:
                function = getattr(ctypes.CDLL(None), name)
                llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
        except (ImportError, OSError, RuntimeError, AttributeError) as error:
            raise UnsupportedError(f"LLVM's failure to start: {error}") from error
        self.llvm: Any = llvm
        self.vector_bytes = 64 if features.get("avx512vl") else 32 if features.get("avx") else 16
        self.machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            llvm.get_host_cpu_name(), features.flatten(), opt=2, jit=True
        )
        self.engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self.machine)
        # Never freed, because XLA may run the code until the process ends.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self.engine))
        self.names: set[str] = set()

    def register(self, program: str) -> str:
        """Return the name under which XLA finds a program.

        The name follows from the text, so JAX's cache of compiled programs works across runs.
        """
        name = "jaxdih_" + hashlib.sha256(program.encode()).hexdigest()[:32]
        if name not in self.names:
            major, minor = self.version
            text = string.Template(program).substitute(name=name, major=major, minor=minor)
            code = self._machine_code(text)
            self.engine.add_object_file(self.llvm.ObjectFileRef.from_data(code))
            self.engine.finalize_object()
            address = self.engine.get_function_address(name)
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(ctypes.CFUNCTYPE(None)(address)))
            self.names.add(name)
        return name

    def _machine_code(self, text: str) -> bytes:
        llvm = self.llvm
        with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
            module.triple, module.data_layout = self.machine.triple, str(self.machine.target_data)
            module.verify()
            builder = llvm.create_pass_builder(self.machine, llvm.create_pipeline_tuning_options(1))
            builder.getModulePassManager().run(module, builder)
            return self.machine.emit_object(module)


host = functools.cache(_Host)

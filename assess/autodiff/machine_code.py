"""The sweeps as machine code for this processor, which the very first run compiles and later ones load."""

import ctypes
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Lock

import llvmlite
import numpy as np
from llvmlite import binding as llvm
from platformdirs import user_cache_path

_SOURCES = ("instructions", "kernel_language", "functions", "elementwise", "growing", "sweeps", "machine_code")
_SWEEP = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p, ctypes.c_int64] * 4)  # a call releases the GIL
_loading = Lock()


def bound(name: str, *arrays: np.ndarray) -> Callable[[], None]:
    """The sweep `forward` or `backward`, on these instructions, values, adjoints and terms."""
    with _loading:
        function = _SWEEP(_engine(bool(os.environ.get("ASSESS_BOUNDSCHECK"))).get_function_address(name))
    arguments = [number for array in arrays for number in (array.ctypes.data, len(array))]

    def sweep(_kept: object = arrays) -> None:
        if function(*arguments):
            raise IndexError(f"the {name} sweep left its memory")

    return sweep


def _processor() -> tuple[str, str]:
    with suppress(RuntimeError):  # on some systems LLVM cannot list the features
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return "", ""


def _is_wide(features: str) -> bool:
    """Whether there are 32 registers of eight numbers."""
    return "+avx512f" in features


@cache
def _engine(checked: bool) -> llvm.ExecutionEngine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, (name, features) = llvm.get_process_triple(), _processor()
    machine = llvm.Target.from_triple(triple).create_target_machine(name, features, jit=True)
    sources = [Path(__file__).with_name(f"{module}.py").read_bytes() for module in _SOURCES]
    key = hashlib.sha256(repr((sources, llvmlite.__version__, triple, name, features, checked)).encode()).hexdigest()
    file = Path(os.environ.get("ASSESS_CACHE_DIR") or user_cache_path("assess", False)) / f"sweeps-{key[:32]}"
    compiled = _read(file) or _write(file, _compiled(machine, _is_wide(features), checked))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(compiled))
    engine.finalize_object()
    return engine


def _compiled(machine: llvm.TargetMachine, wide: bool, checked: bool) -> bytes:
    from assess.autodiff import growing, sweeps

    registers = growing.Registers(lanes=8, ages=10) if wide else growing.Registers(lanes=4, ages=5)
    module = llvm.parse_assembly(sweeps.written(registers, checked=checked))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    passes = llvm.create_new_module_pass_manager()  # the standard set takes twice as long, for no faster code
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_new_gvn_pass()
    passes.add_loop_rotate_pass()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return machine.emit_object(module)


def _read(file: Path) -> bytes | None:
    """The code follows its own checksum, since a damaged file would crash the process."""
    with suppress(OSError):
        content = file.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


def _write(file: Path, compiled: bytes) -> bytes:
    with suppress(OSError):  # where no folder can hold the cache, each run compiles
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(hashlib.sha256(compiled).digest() + compiled)
    return compiled

"""Numba's compiler, made to optimise each kernel once and as a whole, and its cache.

By itself Numba optimises every function and makes machine code of it, and then does both again
within each of its callers, and theirs. Here an inner function stays in LLVM's intermediate form,
and only the entry that it is linked into becomes machine code.

This rests on classes that Numba's manual does not promise. Importing the module raises an
`ImportError` or an `AttributeError` if they have changed, and `compiled` then does without it.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from crpa_model.numerics.garbage import collector_paused

_MACHINE = cpu_target.target_context.codegen()._tm
_RELIED_ON = (
    FunctionCache._load_overload,
    FunctionCache._guard_against_spurious_io_errors,
    rtsys.initialize,
    JITCodeLibrary._optimize_functions,
    JITCodeLibrary._optimize_final_module,
    JITCodeLibrary._finalize_final_module,
    JITCodeLibrary.get_pointer_to_function,
    llvm.newpassmanagers.ModulePassManager.add_sroa_pass,
)


def _pass_builder() -> Any:
    """Return LLVM's -O2, without the copies of loops that gain nothing on a few rows."""
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
    return llvm.create_pass_builder(_MACHINE, options)


class _EntryCode(JITCodeLibrary):
    """The code of a function that Python calls, with that of all the functions below it."""

    def _optimize_functions(self, module: Any) -> None:
        """Turn variables into registers, which leaves far less to copy into each caller."""
        module.data_layout = str(_MACHINE.target_data)
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, _pass_builder())

    def _optimize_final_module(self) -> None:
        """Run LLVM's optimiser on the function with all that has been linked into it."""
        builder = _pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _InnerCode(_EntryCode):
    """The code of a function that is only ever linked into others, and so has no address."""

    def _optimize_final_module(self) -> None:
        """Skip LLVM's optimiser, which runs on the callers instead."""

    def _finalize_final_module(self) -> None:
        """Mark the function as compiled, without making machine code of it."""
        self._finalized = True
        self._codegen = SimpleNamespace(set_env=lambda *_: None)  # it would write to an address

    def get_pointer_to_function(self, name: str) -> int:
        """Return a null address, as the function has no machine code of its own."""
        self._ensure_finalized()
        return 0


class EntryCompiler(Compiler):
    """The `pipeline_class` of a function that Python calls."""

    code: type[JITCodeLibrary] = _EntryCode

    def compile_extra(self, function: Any) -> Any:
        """Compile a function as Numba does, with Python's garbage collector paused for speed."""
        with collector_paused():
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        """Return Numba's usual passes, set to write into our own kind of code library."""
        self.state.library = self.code(self.state.targetctx.codegen(), self.state.func_id.func_name)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class InnerCompiler(EntryCompiler):
    """The `pipeline_class` of a function that only compiled code calls."""

    code = _InnerCode


class Cache(FunctionCache):
    """Numba's cache, which loads machine code without first importing all of the compiler."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the machine code that is on disk for these argument types, or None."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

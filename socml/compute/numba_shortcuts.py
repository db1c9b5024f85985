"""Work that Numba does by default and kernels do not need. All of this rests on Numba's internals.

No other file may use them. Each shortcut saves only time, and `compiler` does without it on a later Numba.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import caching, cgutils, codegen, compiler
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, type_callable

OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
"""Without Numba's runtime a kernel cannot allocate, and counts no references to its arrays."""


def register_stack_array(name: Callable[..., Any]) -> None:
    """Let compiled code call `name(size)` for zeros on the stack."""
    type_callable(name)(lambda _: lambda size: numba.float64[::1])

    @lower_builtin(name, numba.types.Integer)
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = context.cast(builder, arguments[0], signature.args[0], numba.intp)
        width = context.get_constant(numba.intp, 8)
        data = builder.alloca(context.get_data_type(numba.float64), size=size)
        cgutils.memset(builder, data, builder.mul(size, width), 0)
        array = context.make_array(signature.return_type)(context, builder)
        context.populate_array(array, data=data, shape=[size], strides=[width], itemsize=width, meminfo=None)
        return array._getvalue()


class _LinkedOnly(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Subroutine(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True
        return super().compile_extra(function)


def register_inlined(name: Callable[..., Any], body: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let compiled code call `name`, by linking `body` into the caller as Numba does its own subroutines.

    Numba would otherwise optimise `body` and make machine code of it, and do both again for each caller
    above it, though it only ever runs inlined.
    """

    @cache
    def body_compiler() -> Any:
        return numba.njit(pipeline_class=_Subroutine, **options)(body)._compiler

    @cache
    def subroutine(argument_types: tuple[Any, ...]) -> Any:
        return body_compiler().compile(argument_types, None)

    class Typing(AbstractTemplate):
        key = name

        def generic(self, arguments: Any, keywords: Any) -> Any:
            python_signature, argument_types = body_compiler().fold_argument_types(arguments, keywords)
            return subroutine(tuple(argument_types)).signature.replace(pysig=python_signature)

    infer_global(name, numba.types.Function(Typing))

    @lower_builtin(name, numba.types.VarArg(numba.types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        called = subroutine(signature.args)
        context.add_linking_libs([called.library])
        return context.call_internal(builder, called.fndesc, signature, arguments)


class _SelfContainedCache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        return self._load_overload(signature, context)


def load_or_compile(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    """For code that calls nothing in Numba's runtime. It loads without Numba importing all that it can
    compile, which takes longer than most estimates."""
    made = numba.njit(**options)(function)
    made._cache = _SelfContainedCache(function)
    made.compile(signature)
    made.disable_compile()
    return made

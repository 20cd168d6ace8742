"""The identity of a judge that is a bare function.

It is the function's name, its code (less comments and layout), the constants it was built with and
the prompts it reads from its module. A function that depends on anything whose content could differ
unseen from one run to the next (a captured object, a bound instance) has none.
"""

from __future__ import annotations

import ast
import contextlib
import dis
import functools
import inspect
import re
from collections.abc import Iterator
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

from crowdsort.judging.content import NoIdentity, digest

_SETTING = re.compile("prompt|model|criteri|template|temperature", re.IGNORECASE)


def fingerprint(function: Any) -> str:
    """`module.name@hash`, or `NoIdentity` with the reason."""
    description = _describe(function, frozenset())
    while isinstance(function, functools.partial):
        function = function.func
    return f"{function.__module__}.{function.__qualname__}@{digest(description).hex()[:12]}"


def _describe(function: Any, seen: frozenset[object]) -> object:
    if isinstance(function, functools.partial):
        given = dict(enumerate(function.args)) | function.keywords
        bound = {name: _constant(str(name), value, seen) for name, value in given.items()}
        return [_describe(function.func, seen), bound]
    if not inspect.ismethod(function) and hasattr(function, "__wrapped__"):
        return [_describe(function.__wrapped__, seen), _wrapping(function, seen)]
    if inspect.isbuiltin(function) and isinstance(function.__self__, ModuleType):
        return function.__qualname__
    if not isinstance(function, FunctionType):
        raise NoIdentity("it is an object, or an object's method")
    if function.__name__ == "<lambda>":
        raise NoIdentity("it is a lambda")
    if function in seen:
        return function.__qualname__
    return [_code(function), _inputs(function, seen | {function})]


def _wrapping(wrapper: Any, seen: frozenset[object]) -> dict[str, object]:
    """The constants that a decorator holds. The rest (a cache, a retry policy) is its own."""
    constants: dict[str, object] = {}
    if isinstance(wrapper, FunctionType):
        changing = _counters(wrapper.__code__)
        for name, cell in zip(wrapper.__code__.co_freevars, wrapper.__closure__ or (), strict=True):
            with contextlib.suppress(NoIdentity, ValueError):
                if name not in changing and not callable(cell.cell_contents):
                    constants[name] = _constant(name, cell.cell_contents, seen)
    return constants


def _code(function: FunctionType) -> object:
    """The source, which outlasts a change of Python version, if it is what is really running."""
    running = function.__code__
    bytecode = _bytecode(running)
    with contextlib.suppress(OSError, SyntaxError, TypeError):
        tree = ast.parse("".join(inspect.findsource(function)[0]))
        module = compile(tree, "", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)
        lines = {
            code.co_firstlineno
            for code in _nested(module)
            if code.co_qualname == running.co_qualname and _bytecode(code) == bytecode
        }
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):  # noqa: SIM102
                if node.name == running.co_name and (*node.decorator_list, node)[0].lineno in lines:
                    return ast.unparse(node)
    return bytecode


def _bytecode(code: CodeType) -> list[object]:
    return [
        [step.opname, sorted(map(repr, step.argval))]
        if isinstance(step.argval, frozenset)
        else [step.opname, step.argrepr]
        for step in _steps(code)
        if not isinstance(step.argval, CodeType)
    ]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _counters(code: CodeType) -> set[str]:
    """The outer names that the code assigns to."""
    return {s.argval for s in _steps(code) if s.opname in ("STORE_DEREF", "STORE_GLOBAL")}


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    for each in _nested(code):
        yield from dis.get_instructions(each)


def _inputs(function: FunctionType, seen: frozenset[object]) -> dict[str, object]:
    steps = list(_steps(function.__code__))
    counters = _counters(function.__code__)
    inputs: dict[str, object] = {}
    for name in {step.argval for step in steps if step.opname == "LOAD_GLOBAL"} - counters:
        value = function.__globals__.get(name)
        prose = isinstance(value, str) and " " in value
        data = name.isupper() and isinstance(value, list | tuple | dict)
        if prose or ((data or isinstance(value, str | int | float)) and _SETTING.search(name)):
            with contextlib.suppress(NoIdentity):
                inputs[name] = digest(value)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if name not in counters:
            inputs[name] = _constant(name, cell.cell_contents, seen)
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.default is not parameter.empty:
            inputs[name] = _constant(name, parameter.default, seen)
    return inputs


def _constant(name: str, value: object, seen: frozenset[object]) -> object:
    if value is None or isinstance(value, str | bytes | int | float | Decimal | Enum):
        return value
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, tuple):
        return [_constant(name, part, seen) for part in value]
    if isinstance(value, FunctionType | functools.partial):
        return _describe(value, seen)
    raise NoIdentity(f"it holds `{name}`, a {type(value).__name__} that may change between runs")

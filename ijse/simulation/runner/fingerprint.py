"""A hash of some functions that changes whenever anything that they read does.

It follows the reader's own code through its globals, closures, defaults, classes and modules. An
installed library stands for itself by its version. Where it errs, it sees a change too many.
"""

import dis
import hashlib
import importlib
import io
import os
import re
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

_INSTALLED = tuple(
    os.path.join(folder, "")
    for folder in (
        *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[2]),  # ijse, whose source is hashed apart
    )
)
# Through these globals, and these attributes, code can read what it does not name.
_OPAQUE_ATTRIBUTES = {"import_module", "argv", "parse_args", "parse_known_args"}
_OPAQUE = {"globals", "eval", "exec", "__import__", *_OPAQUE_ATTRIBUTES}
# What Python keeps in a class or module for its own ends.
_HOUSEKEEPING = {"__builtins__", "__loader__", "__spec__", "__warningregistry__", "__slotnames__"}
_HOUSEKEEPING |= {"__dict__", "__weakref__", "__doc__", "__firstlineno__", "_abc_impl"}


def is_own(module: Any) -> bool:
    """Whether a module is the reader's, and so may change with no new version."""
    if not isinstance(module, ModuleType):
        return False
    file = vars(module).get("__file__") or ""
    return module.__name__ == "__main__" or (
        file.endswith(".py") and not file.startswith(_INSTALLED)
    )


def file_stamp(path: str) -> list[int] | None:
    """A file's size and time of change, or None if there is no such file."""
    return [(s := os.stat(path)).st_size, s.st_mtime_ns] if os.path.isfile(path) else None


class FunctionPickler(cloudpickle.Pickler):
    """cloudpickle, which would send a cached function by name alone."""

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is type(_recached) and is_own(sys.modules.get(obj.__module__)):
            return _recached, (obj.__wrapped__, obj.cache_parameters()["maxsize"])
        return super().reducer_override(obj)


@cache
def _recached(function: FunctionType, size: int | None) -> Any:
    return lru_cache(size)(function)


class Fingerprint(FunctionPickler):
    """The fingerprint of `contents`, which are pickled with code spelt out and never unpickled.

    Attributes
    ----------
    digest : str
        The hash. If there is a doubt it is random, and matches nothing.
    doubt : str
        Why a change might go unseen; empty if none would.
    files : list of str
        The files that the code names.
    generators : list
        The random generators that the code holds, and NumPy's global one.
    """

    def __init__(self, contents: Any) -> None:
        super().__init__(buffer := io.BytesIO(), protocol=4)
        self._seen: dict[int, tuple[int, Any]] = {}
        self._texts: set[str] = set()
        self.doubt = ""
        self.generators: list[Any] = [np.random.mtrand._rand]
        try:
            self.dump(contents)
        except Exception as error:
            self.doubt = str(error)
        named = sorted(text for text in self._texts if 0 < len(text) < 260)
        settings = [(name, value) for name, value in sorted(os.environ.items()) if name in named]
        buffer.write(repr([sys.version_info[:2], settings]).encode())
        self.digest = (
            uuid.uuid4().hex if self.doubt else hashlib.sha256(buffer.getvalue()).hexdigest()
        )
        folders = ["", *filter(os.path.isdir, named)]
        paths = {os.path.expanduser(os.path.join(f, text)) for f in folders for text in named}
        self.files = sorted(filter(os.path.isfile, paths))

    def persistent_id(self, obj: Any) -> Any:
        """What stands for `obj` in the hash, or None if its pickle will do."""
        if isinstance(obj, str | Path):
            self._texts.add(str(obj))
            return f"{type(obj).__name__} {obj}".encode(errors="backslashreplace")
        if type(obj) in (set, frozenset):  # whose order differs from one process to the next
            return [type(obj), *sorted(obj, key=repr)]
        if isinstance(obj, CodeType):  # without the file and lines, which a rerun cell changes
            layout = obj.co_argcount, obj.co_kwonlyargcount, obj.co_flags, obj.co_exceptiontable
            return obj.co_code, obj.co_consts, obj.co_names, obj.co_varnames, layout
        if obj is np.random.mtrand._rand:  # every SciPy distribution holds it
            return b"NumPy's global generator"
        if isinstance(obj, np.random.Generator | np.random.RandomState):
            self.generators.append(obj)
        if not isinstance(obj, FunctionType | type | ModuleType):
            return None
        if id(obj) in self._seen:
            return self._seen[id(obj)][0]
        self._seen[id(obj)] = len(self._seen), obj
        if isinstance(obj, FunctionType):
            return self._function(obj)
        module = obj if isinstance(obj, ModuleType) else sys.modules.get(obj.__module__)
        if module and not is_own(module):
            return obj.__name__, _release(module.__name__)
        members = {name: value for name, value in vars(obj).items() if name not in _HOUSEKEEPING}
        return getattr(obj, "__bases__", ()), members

    def _function(self, function: FunctionType) -> Any:
        code, scope = function.__code__, function.__globals__
        held = function.__closure__, function.__defaults__, function.__kwdefaults__, vars(function)
        module = sys.modules.get(scope.get("__name__", ""))
        if module and vars(module) is scope and not is_own(module):
            # One made inside another, such as a decorator's wrapper, may hold the reader's code.
            return (
                code.co_qualname,
                _release(module.__name__),
                "<locals>" in code.co_qualname and held,
            )
        read = {}
        for operation, name in _names_in(code):
            if operation == "IMPORT_NAME":
                read[f"import {name}"] = _release(name)
            elif name in (_OPAQUE if operation == "LOAD_GLOBAL" else _OPAQUE_ATTRIBUTES):
                raise ValueError(f"{function.__name__} uses {name}")
            elif operation in ("LOAD_GLOBAL", "LOAD_NAME", "@") and name in scope:
                read[name] = scope[name]
        return code, held, read


def _names_in(code: CodeType) -> Iterator[tuple[str, str]]:
    """Each name that code uses, with how. ``"@limit"`` in a pandas query reads a variable too."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _names_in(step.argval)
        elif step.opname == "LOAD_CONST":
            yield from (("@", name) for name in re.findall(r"@(\w+)", str(step.argval)))
        elif isinstance(step.argval, str):
            yield step.opname, step.argval


def _release(name: str) -> tuple[str, Any]:
    """A library's module and the version of its package, or else the date of its file."""
    module = importlib.import_module(package) if (package := name.partition(".")[0]) else None
    if module is None or is_own(module):
        raise ValueError(f"it imports {name or 'a module'} inside a function; import it at the top")
    return name, str(getattr(module, "__version__", file_stamp(vars(module).get("__file__") or "")))

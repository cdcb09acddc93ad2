"""A reader's own functions, packed for workers that have never seen them."""

import contextlib
import io
import pickle
import sys
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from ijse.simulation.runner.fingerprint import Fingerprint, FunctionPickler, is_own


class Parcel:
    """Functions, which travel with all of the reader's own code and data that they reach.

    A worker that imported that code instead might not find it, might hold an older version, and
    would not see a global that the caller has changed since.
    """

    def __init__(self, contents: Any) -> None:
        self.contents = contents

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint(self.contents)

    @cached_property
    def _packed(self) -> bytes:
        registered = cloudpickle.list_registry_pickle_by_value()
        own = [m for name, m in list(sys.modules.items()) if is_own(m) and m.__name__ == name]
        own = [module for module in own if module.__name__ not in registered]
        try:
            for module in own:
                cloudpickle.register_pickle_by_value(module)
            with contextlib.suppress(Exception):  # a module may hold a lock, yet be importable
                return self._pickled()
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)
        return self._pickled()

    def _pickled(self) -> bytes:
        FunctionPickler(buffer := io.BytesIO()).dump(self.contents)
        return buffer.getvalue()

    def __reduce__(self) -> tuple:
        return _unpack, (self._packed,)


@lru_cache(maxsize=8)  # so that what a function compiles or caches lasts from block to block
def _unpack(packed: bytes) -> Parcel:
    parcel = Parcel(pickle.loads(packed))
    parcel.__dict__["_packed"] = packed
    return parcel

"""The old names of modules that released launch files import. Users' copies of those files keep working."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "vtol_obsctl.formats.flight_logs": "vtol_obsctl.recordings.flight_logs",
    "vtol_obsctl.formats.px4": "vtol_obsctl.px4.conventions",
    "vtol_obsctl.formats.recording": "vtol_obsctl.recordings.recording",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_HOMES[module.__name__])

"""Builds the wheel with one top-level package, `trueup`, so that it cannot clash with a program's own `models.py`.

In the checkout, `models/`, `settlement/` and `processors/` lie beside `trueup/`. The wheel holds them as
`trueup._models` and so on, and the imports are changed to match. An editable install uses the checkout as it is.
"""

import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_INTERNAL = ("models", "settlement", "processors")
_FROM_IMPORT = re.compile(rf"^(\s*from )({'|'.join(_INTERNAL)})(?=(\.\w+)* import )", re.MULTILINE)
_QUOTED_MODULE = re.compile(rf'"((?:{"|".join(_INTERNAL)})(?:\.\w+)+)"')


class OnePackage(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="trueup-wheel-"))
        if version == "editable":
            return
        for package in ("trueup", *_INTERNAL):
            for source in Path(self.root, package).rglob("*.py"):
                relative = source.relative_to(self.root).as_posix()
                in_wheel = relative if package == "trueup" else f"trueup/_{relative}"
                copy = self._scratch / in_wheel
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_text(self._with_wheel_names(source.read_text("utf-8")), "utf-8")
                build_data["force_include"][str(copy)] = in_wheel

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._scratch)

    def _with_wheel_names(self, code: str) -> str:
        """Covers `from models.x import y`, and a module's name in quotes, as `importlib` and `sys.modules` take it."""

        def quoted(match: re.Match[str]) -> str:
            is_module = Path(self.root, match[1].replace(".", "/")).with_suffix(".py").exists()
            return f'"trueup._{match[1]}"' if is_module else match[0]

        return _QUOTED_MODULE.sub(quoted, _FROM_IMPORT.sub(r"\1trueup._\2", code))

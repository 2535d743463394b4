"""Loading the object that `--black-box` or `--protocol` names as MODULE:NAME."""

import importlib
import runpy
import sys
from pathlib import Path
from typing import Any

from ..core.checks import InputError, call_user_code


def load(flag: str, target: str) -> Any:
    """MODULE is a module on the path or in this folder, or the path of a .py file."""
    module, _, name = target.rpartition(":")
    if not module or not name:
        raise InputError(f"{flag} must be MODULE:NAME, such as my_ldp:box; got {target!r}.")
    if module.endswith(".py"):
        if not Path(module).is_file():
            raise InputError(f"{flag} names {module}, which does not exist. Check the path.")
        sys.path.insert(0, str(Path(module).parent))
        names = call_user_code(f"loading {module}", runpy.run_path, module)
    else:
        sys.path.insert(0, str(Path.cwd()))
        names = vars(call_user_code(f"importing {module}", importlib.import_module, module))
    if name not in names:
        raise InputError(f"{module} defines no {name!r}. Name a class, box or function in it.")
    return names[name]

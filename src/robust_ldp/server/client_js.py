"""The JavaScript client as one module, joined from those in clients/js/client/.

They share one scope there. So their top-level names must differ, and they import by name alone,
with no `as` and no circle.
"""

import posixpath
import re
from pathlib import Path

# A wheel has a copy of clients/js/client here. An editable install reads the checkout's own.
_PACKED = Path(__file__).parent / "static" / "client"
SOURCES = _PACKED if (_PACKED / "index.js").exists() else _PACKED.parents[4] / "clients/js/client"

_LINK = re.compile(r'^(import|export) (\{[\w\s,]+\}) from "(\.[\w./-]+)";\n+', re.MULTILINE)
_EXPORT = re.compile(r"^export ", re.MULTILINE)


def joined_client(sources: Path = SOURCES) -> str:
    """All that index.js needs, each module after those that it imports, with index.js's exports."""
    bodies: dict[str, str] = {}

    def add(path: str) -> None:
        text = (sources / path).read_text("utf-8")
        for _, _, target in _LINK.findall(text):
            needed = posixpath.normpath(posixpath.join(posixpath.dirname(path), target))
            if needed not in bodies:
                add(needed)
        bodies[path] = _EXPORT.sub("", _LINK.sub("", text))

    add("index.js")
    heading = bodies.pop("index.js").strip()
    links = _LINK.findall((sources / "index.js").read_text("utf-8"))
    exports = "".join(f"export {names};\n" for _, names, _ in links)
    modules = [f"// ---- {path}\n{body}" for path, body in bodies.items()]
    return "\n".join([f"{heading}\n", *modules, exports])

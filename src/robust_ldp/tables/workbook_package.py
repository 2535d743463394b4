"""The parts of an xlsx file, which its relationships name (ECMA-376, Part 2).

openpyxl is not used for these. It finds no sheet in Strict Open XML, garbles escaped text, and
refuses a whole workbook over a font or a property that no value depends on.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, iterparse, parse

from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from .archives import part_key
from .workbook_sheet import NOT_A_WORKBOOK, Damaged, Unsupported

_NAMESPACES = (
    "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}",
    "{http://purl.oclc.org/ooxml/spreadsheetml/main}",  # Strict Open XML
)
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


class Package:
    """`main` is the namespace of the workbook's tags, and `formats` has each style's."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._parts = {part_key(name): name for name in archive.namelist()}
        book = self._linked("", "officeDocument") or self._usual_workbook()
        if book.endswith(".bin"):
            raise Unsupported("is a binary workbook (xlsb), which is not read")
        self._book, self._root = book, self._xml(book)
        self.main = self._root.tag.removesuffix("workbook")
        if self.main == self._root.tag:
            raise Unsupported(NOT_A_WORKBOOK)
        if self.main not in _NAMESPACES:
            raise Unsupported(f"is written in an unknown kind of XML, {self.main[:100]!r}")
        self.epoch = MAC_EPOCH if self._is_set("workbookPr", "date1904") else WINDOWS_EPOCH
        self.asks_to_calculate = self._is_set("calcPr", "fullCalcOnLoad")
        self.strings = list(self._strings())
        self.formats = self._formats()

    def visible_sheets(self) -> Iterator[tuple[str, str]]:
        """The title and part of each. Old workbooks list their macros as sheets with no part."""
        links = self._links(self._book)
        for entry in self._root.iterfind(f"{self.main}sheets/{self.main}sheet"):
            link = next((value for key, value in entry.items() if key.endswith("}id")), None)
            if link and entry.get("state", "visible") == "visible":
                title = unescaped(entry.get("name", ""))
                if link not in links:
                    raise Damaged(f"it lacks its sheet {title!r}")
                kind, part = links[link]
                if kind != "chartsheet":
                    yield title, part

    def open(self, part: str) -> IO[bytes]:
        if part not in self._parts:
            raise Damaged(f"it lacks its part {part!r}")
        return self._archive.open(self._parts[part])

    def text(self, string: Element) -> str:
        """That of a shared or inline string, without its phonetic guide."""
        runs = string.findall(self.main + "t") + string.findall(f"{self.main}r/{self.main}t")
        return "".join(unescaped(run.text or "") for run in runs)

    def _strings(self) -> Iterator[str]:
        if part := self._optional("sharedStrings"):
            with self.open(part) as file:
                for _, element in iterparse(file):
                    if element.tag == self.main + "si":
                        yield self.text(element)
                        element.clear()

    def _formats(self) -> dict[str, str]:
        if not (part := self._optional("styles")):
            return {}
        root, codes = self._xml(part), dict(BUILTIN_FORMATS)
        for own in root.iterfind("{*}numFmts/{*}numFmt"):
            codes[int(own.attrib["numFmtId"])] = own.get("formatCode", "")
        styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
        return {str(i): codes.get(int(style.get("numFmtId", 0)), "") for i, style in styles}

    def _is_set(self, tag: str, setting: str) -> bool:
        return any(e.get(setting) in ("1", "true") for e in self._root.iterfind(self.main + tag))

    def _usual_workbook(self) -> str:
        return "xl/workbook.bin" if "xl/workbook.bin" in self._parts else "xl/workbook.xml"

    def _optional(self, kind: str) -> str | None:
        """Some writers give such a part its usual name, and no relationship."""
        part = self._linked(self._book, kind) or part_key(f"xl/{kind}.xml")
        return part if part in self._parts else None

    def _linked(self, owner: str, wanted: str) -> str | None:
        return next((part for kind, part in self._links(owner).values() if kind == wanted), None)

    def _links(self, owner: str) -> dict[str, tuple[str, str]]:
        """The kind and part of each relationship of a part, or of the package for ""."""
        folder, name = posixpath.split(owner)
        listing = posixpath.join(folder, "_rels", name + ".rels")
        links = {}
        for link in self._xml(listing) if listing in self._parts else ():
            target = posixpath.join("/", folder, link.get("Target", "").replace("\\", "/"))
            kind = link.get("Type", "").rpartition("/")[2]
            links[link.get("Id", "")] = kind, part_key(posixpath.normpath(target))
        return links

    def _xml(self, part: str) -> Element:
        with self.open(part) as file:
            return parse(file).getroot()


def unescaped(text: str) -> str:
    """Excel writes a character that XML cannot hold as _x000D_, in units of UTF-16."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")

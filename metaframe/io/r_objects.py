"""Take the data frames out of what rdata parses, and leave functions and fitted models alone."""

from dataclasses import replace
from types import ModuleType
from typing import Any

from metaframe.errors import DataError

# R's own numbers for what compiled code holds: more code, a call written once, or one seen before.
_CODE, _FIRST_SEEN, _SEEN_BEFORE = 21, 244, 243
_PLAIN_CALLS, _CALLS_WITH_ATTRIBUTES = (2, 6), (239, 240)
_UNBOUND, _NULL = b"\0\0\0\xfc", b"\0\0\0\xfe"
_BINARY = b"X\n"


def parse(rdata: ModuleType, content: bytes) -> Any:
    """The file's objects. rdata trips over the compiled code in a model, so that is skipped."""
    try:
        return rdata.parser.parse_data(content)
    except Exception as error:
        first = error
    try:
        start = content.index(_BINARY, 0, 7) + len(_BINARY)
        altreps = rdata.parser.DEFAULT_ALTREP_MAP
        skipping = _skipping_parser()
        parser = skipping(content[start:], expand_altrep=True, altrep_constructor_dict=altreps)
    except Exception:
        raise first from None
    try:
        parsed = parser.parse_all()
        parser.check_complete()
    except Exception as error:
        if parser.file.tell() >= len(content) - start:
            raise first from None
        raise DataError(
            "it holds an R object that cannot be read outside R, such as a fitted model, or it is "
            "damaged. In R, save the table alone, as in saveRDS(table, 'table.rds')."
        ) from error
    return parsed


def data_frames(parsed: Any) -> dict[str, Any]:
    """Each data frame of a workspace by name, or the file's one object, ready to convert."""
    found, node = {}, parsed.object
    if node.info.type.name != "LIST":
        found["data"] = node
    while node.info.type.name == "LIST":
        found[_text(node.tag)], node = node.value
    return {
        name: replace(parsed, object=_without_names(item))
        for name, item in found.items()
        if "data.frame" in map(_text, getattr(_attributes(item).get("class"), "value", ()))
    }


def text_labels(frame: Any) -> dict[str, dict[str, str]]:
    """The value labels of each column of text, which rdata's conversion loses."""
    found = {}
    for name, column in zip(_attributes(frame)["names"].value, frame.value, strict=True):
        codes = _attributes(column).get("labels")
        if codes is not None and codes.info.type.name == "STR" and "names" in _attributes(codes):
            names = map(_text, _attributes(codes)["names"].value)
            found[_text(name)] = dict(zip(map(_text, codes.value), names, strict=True))
    return found


def _skipping_parser() -> Any:
    from rdata.parser._xdr import ParserXDR

    class Skipping(ParserXDR):
        _parse_bytecode = _skip_compiled

        def parse_R_object(self, *arguments: Any, **options: Any) -> Any:
            # An argument that was never evaluated holds a mark that rdata does not know.
            with self.file.getbuffer() as content:
                if content[(at := self.file.tell()) : at + 4] == _UNBOUND:
                    content[at : at + 4] = _NULL
            return super().parse_R_object(*arguments, **options)

    return Skipping


def _skip_compiled(parser: Any, references: Any, _: Any = None) -> tuple[None, list[Any]]:
    def code() -> None:
        parser.parse_R_object(references)
        for _ in range(parser.parse_int()):
            part(parser.parse_int())

    def part(kind: int) -> None:
        # A call is a chain of cells, each with a tag and a value.
        while kind in (_FIRST_SEEN, *_PLAIN_CALLS, *_CALLS_WITH_ATTRIBUTES):
            if kind == _FIRST_SEEN:
                _, kind = parser.parse_int(), parser.parse_int()
            for _ in range(1 + (kind in _CALLS_WITH_ATTRIBUTES)):
                parser.parse_R_object(references)
            part(parser.parse_int())
            kind = parser.parse_int()
        if kind == _CODE:
            code()
        elif kind == _SEEN_BEFORE:
            parser.parse_int()
        else:
            parser.parse_R_object(references)

    parser.parse_int()
    code()
    return None, []


def _text(node: Any) -> str:
    while not isinstance(node, bytes | None):
        node = node.referenced_object or node.value
    return (node or b"").decode(errors="replace")


def _attributes(item: Any) -> dict[str, Any]:
    found, node = {}, item.attributes
    while node is not None and node.info.type.name == "LIST":
        found[_text(node.tag)], node = node.value
    return found


def _without_names(frame: Any) -> Any:
    """The data frame with no names on its columns' values, for which rdata loses their gaps."""

    def kept(node: Any) -> Any:
        if node is None or node.info.type.name != "LIST":
            return node
        rest = kept(node.value[1])
        return rest if _text(node.tag) == "names" else replace(node, value=(node.value[0], rest))

    def plain(column: Any) -> Any:
        if column.info.type.name == "VEC" or (left := kept(column.attributes)) is None:
            return column
        return replace(column, attributes=left if left.info.type.name == "LIST" else None)

    return replace(frame, value=[plain(column) for column in frame.value])

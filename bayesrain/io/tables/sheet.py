"""The plain text that every kind of file becomes, before a table is found in it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sheet:
    """One text file, or one sheet of a workbook or other table written out as CSV."""

    #: Where it came from, for messages.
    source: str
    #: The file's name without its endings, or the sheet's name.
    name: str
    #: UTF-8, with a line feed after each line.
    content: bytes
    #: This and what follows are worked out from the text, unless they are known.
    delimiter: str | None = None
    #: From 1; 0 where there is no header.
    header_line: int | None = None
    #: Headings to use in place of the text's own.
    names: tuple[str, ...] = ()
    #: The characters in each column of fixed-width text.
    widths: tuple[int, ...] = ()

"""Makes text from outside safe to show and store: what was heard or typed, and files' names."""


def printable(text: str) -> str:
    """With a space for each escape, line break, change of direction or undecodable byte.

    The length is unchanged, so that a span still fits it.
    """
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else " " for each in text)


def one_line(text: str) -> str:
    """Printable, with single spaces between its words and none around them."""
    return " ".join(printable(text).split())


def encodable(text: str, encoding: str = "utf-8") -> str:
    """With "?" for whatever the encoding lacks, such as the surrogates of an undecodable name."""
    return text.encode(encoding, "replace").decode(encoding)


def spreadsheet_cell(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    text = printable(text)
    return f"'{text}" if text != "-" and text.lstrip().startswith(("=", "+", "-", "@")) else text

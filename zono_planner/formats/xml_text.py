"""A streaming XML parser that limits the nesting depth, and refuses entity declarations."""

import re
from xml.parsers import expat

from zono_planner.errors import InputError
from zono_planner.settings.geodata import Limits


class XmlReader:
    """Calls `start` and `end` for each element. A subclass implements them for its format."""

    def __init__(self, source: str, limits: Limits) -> None:
        self.depth = 0
        """The nesting depth of the element that is starting or ending. The root has depth 1."""
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._enter
        self.parser.EndElementHandler = self._leave
        self.parser.EntityDeclHandler = self._refuse_entity
        self._source = source
        self._max_depth = limits.nesting
        self._skipped_lines = 0

    def parse(self, text: str) -> None:
        """Read a whole document."""
        # expat allows nothing before the XML declaration.
        document = re.sub(r"^[\s\ufeff]+", "", text, count=1)
        self._skipped_lines = text.count("\n", 0, len(text) - len(document))
        try:
            self.parser.Parse(document, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if cause in ("no element found", "unclosed token", "unclosed CDATA section"):
                cause = "the text is cut off"
            raise self.error(f"not valid XML: {cause}") from error
        except UnicodeError as error:
            raise self.error("not valid XML: it is not Unicode text") from error

    def start(self, name: str, attributes: dict[str, str]) -> None:
        """Handle an opening tag."""
        raise NotImplementedError

    def end(self, name: str) -> None:
        """Handle a closing tag."""
        raise NotImplementedError

    def error(self, cause: str) -> InputError:
        """Return an error that names the current line."""
        line = self._skipped_lines + self.parser.CurrentLineNumber
        return InputError(f"{self._source}: line {line}: {cause}")

    def _enter(self, name: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        if self.depth > self._max_depth:
            raise self.error(f"is nested deeper than limits.nesting ({self._max_depth})")
        self.start(name, attributes)

    def _leave(self, name: str) -> None:
        self.end(name)
        self.depth -= 1

    def _refuse_entity(self, *declaration: object) -> None:
        raise self.error("declares an XML entity, which could expand without limit")

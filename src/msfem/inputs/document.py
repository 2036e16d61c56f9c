"""A YAML file or Python data as entries that know their place, so that complaints can name it.

Only the node tree is built. Scalars stay text until asked for, so `1e-5` can be a number and a
goal can be called `no`; no tag constructs anything, and no alias is expanded unless it is read.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import yaml

from msfem.errors import ProblemError, suggestion
from msfem.formulas.constants import Exact
from msfem.formulas.parser import FormulaError, parse
from msfem.inputs.formats.text import encoding_of
from msfem.inputs.nodes import PATH_TAG, check_size, node_of

T = TypeVar("T")
MAX_BYTES = 2**20


@dataclass(frozen=True)
class Entry:
    """One node of a problem file, with the keys that lead to it."""

    file: Path | str
    """The file, or the label of Python data."""
    key: str
    node: yaml.Node
    directory: Path = Path()
    """The folder where relative paths start."""

    @classmethod
    def root(cls, file: Path) -> "Entry":
        try:
            with file.open("rb") as stream:
                content = stream.read(MAX_BYTES + 1)
            if len(content) > MAX_BYTES:
                raise ProblemError(f"{file}: a problem file may hold at most {MAX_BYTES} bytes")
            node = yaml.compose(content.decode(encoding_of(content)), Loader=yaml.BaseLoader)
        except OSError as error:
            raise ProblemError(f"{file}: cannot be read: {error.strerror}") from None
        except yaml.MarkedYAMLError as error:
            line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
            cause = ", ".join(filter(None, (error.context, error.problem)))
            raise ProblemError(f"{file}: broken YAML{line}: {cause}") from None
        except (yaml.YAMLError, UnicodeError):
            raise ProblemError(f"{file}: broken YAML: not Unicode text; save it as UTF-8") from None
        except RecursionError:
            raise ProblemError(f"{file}: broken YAML: nested too deeply") from None
        if node is None:
            raise ProblemError(f"{file}: the file is empty")
        check_size(str(file), node)
        return cls(file, "", node, file.parent)

    @classmethod
    def of(cls, label: str, value: object) -> "Entry":
        """Dictionaries, lists, text, numbers, paths and arrays, as if a file held them.

        A path or an array may stand for a field, or for the `file` of one that has options.
        """
        node = node_of(label, value)
        check_size(label, node)
        return cls(label, "", node)

    @property
    def label(self) -> str:
        return ": ".join(filter(None, (str(self.file), self.key)))

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_list(self) -> bool:
        return isinstance(self.node, yaml.SequenceNode)

    @property
    def is_grid(self) -> bool:
        """Whether Python gave an array, a list or a path here."""
        return self.array is not None or self.node.tag == PATH_TAG

    @property
    def array(self) -> object:
        """The array or the list that Python gave here, or None."""
        return getattr(self.node, "source", None)

    def error(self, cause: str) -> ProblemError:
        return ProblemError(f"{self.label}: {cause}")

    def named(self) -> dict[str, "Entry"]:
        """A mapping whose keys the user chooses."""
        return self._entries(str)

    def folded(self) -> dict[str, "Entry"]:
        """A mapping with its keys in lower case."""
        return self._entries(lambda name: name.strip().lower())

    def _entries(self, spelling: Callable[[str], str]) -> dict[str, "Entry"]:
        if not self.is_mapping:
            raise self.error("expected a mapping of keys to values")
        entries: dict[str, Entry] = {}
        for key_node, value_node in self.node.value:
            name = replace(self, node=key_node).text()
            entry = replace(self, key=f"{self.key}.{name}" if self.key else name, node=value_node)
            if spelling(name) in entries:
                mark = key_node.start_mark
                raise entry.error("repeated key" + (f", at line {mark.line + 1}" if mark else ""))
            entries[spelling(name)] = entry
        return entries

    def keyed(
        self, required: Collection[str] = (), optional: Collection[str] = ()
    ) -> dict[str, "Entry"]:
        """A mapping whose keys the format fixes. They may be in any letter case."""
        entries, known = self.folded(), [*required, *optional]
        for name, entry in entries.items():
            if name.count(")") > name.count("("):
                raise self.error("inside braces, a formula with a comma needs quotes around it")
            if name not in known:
                raise entry.error(f"unknown key; {suggestion(name, known)}")
        for name in required:
            if name not in entries:
                raise self.error(f"the key '{name}' is missing")
        return entries

    def items(self, count: int | None = None) -> list["Entry"]:
        if not isinstance(self.node, yaml.SequenceNode):
            raise self.error("expected a list" + (f" of {count} numbers" if count else ""))
        if count and len(self.node.value) != count:
            raise self.error(f"expected {count} numbers, found {len(self.node.value)}")
        return [
            replace(self, key=f"{self.key}[{k}]", node=v) for k, v in enumerate(self.node.value)
        ]

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error("expected a single value, not a list, a mapping or an array")
        if not self.node.value.strip():
            raise self.error("the value is missing")
        return str(self.node.value)

    def word(self) -> str:
        return self.text().strip().lower()

    def choice(self, options: Mapping[str, T]) -> T:
        if self.word() not in options:
            raise self.error(f"unknown word '{self.text()}'; {suggestion(self.text(), options)}")
        return options[self.word()]

    def number(self, parameters: Mapping[str, Exact]) -> float:
        return self.exact(parameters).value

    def exact(self, parameters: Mapping[str, Exact]) -> Exact:
        """A number, or a formula of the parameters."""
        try:
            (value,) = parse(self.text(), parameters)
        except FormulaError as error:
            raise self.error(str(error)) from None
        assert isinstance(value, Exact)
        return value

    def positive(self, parameters: Mapping[str, Exact]) -> float:
        value = self.number(parameters)
        if value <= 0:
            raise self.error(f"must be positive, not {value:g}")
        return value

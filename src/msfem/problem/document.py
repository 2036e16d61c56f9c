"""A YAML file as entries that know their place, so that every complaint can name it.

Only the node tree is built. Scalars stay text until asked for, so `1e-5` can be a number and a
goal can be called `no`; no tag constructs anything, and no alias is expanded unless it is read.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import yaml

from msfem.problem.errors import ProblemError, suggestion
from msfem.problem.parser import FormulaError, parse

T = TypeVar("T")
MAX_BYTES = 2**20


@dataclass(frozen=True)
class Entry:
    file: Path
    key: str
    node: yaml.Node

    @classmethod
    def root(cls, file: Path) -> "Entry":
        try:
            with file.open("rb") as stream:
                content = stream.read(MAX_BYTES + 1)
            if len(content) > MAX_BYTES:
                raise ProblemError(f"{file}: a problem file may hold at most {MAX_BYTES} bytes")
            node = yaml.compose(content, Loader=yaml.BaseLoader)
        except OSError as error:
            raise ProblemError(f"{file}: cannot be read: {error.strerror}") from None
        except yaml.MarkedYAMLError as error:
            line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
            cause = ", ".join(filter(None, (error.context, error.problem)))
            raise ProblemError(f"{file}: broken YAML{line}: {cause}") from None
        except yaml.YAMLError:
            raise ProblemError(f"{file}: broken YAML: not text; save it as UTF-8") from None
        except RecursionError:
            raise ProblemError(f"{file}: broken YAML: nested too deeply") from None
        if node is None:
            raise ProblemError(f"{file}: the file is empty")
        return cls(file, "", node)

    @property
    def label(self) -> str:
        return f"{self.file}: {self.key}" if self.key else str(self.file)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    def error(self, cause: str) -> ProblemError:
        return ProblemError(f"{self.label}: {cause}")

    def named(self) -> dict[str, "Entry"]:
        """A mapping whose keys the user chooses."""
        if not self.is_mapping:
            raise self.error("expected a mapping of keys to values")
        entries: dict[str, Entry] = {}
        for key_node, value_node in self.node.value:
            name = Entry(self.file, self.key, key_node).text()
            entry = Entry(self.file, f"{self.key}.{name}" if self.key else name, value_node)
            if name in entries:
                raise entry.error(f"repeated key, at line {key_node.start_mark.line + 1}")
            entries[name] = entry
        return entries

    def keyed(
        self, required: Collection[str] = (), optional: Collection[str] = ()
    ) -> dict[str, "Entry"]:
        """A mapping whose keys the format fixes."""
        entries, known = self.named(), [*required, *optional]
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
        return [Entry(self.file, f"{self.key}[{k}]", v) for k, v in enumerate(self.node.value)]

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error("expected a single value, not a list or a mapping")
        if not self.node.value.strip():
            raise self.error("the value is missing")
        return str(self.node.value)

    def choice(self, options: Mapping[str, T]) -> T:
        if self.text() not in options:
            raise self.error(f"unknown word '{self.text()}'; {suggestion(self.text(), options)}")
        return options[self.text()]

    def number(self, parameters: Mapping[str, float]) -> float:
        """A number, or a formula of the parameters."""
        try:
            (value,) = parse(self.text(), parameters)
        except FormulaError as error:
            raise self.error(str(error)) from None
        assert isinstance(value, float)
        return value

    def positive(self, parameters: Mapping[str, float]) -> float:
        value = self.number(parameters)
        if value <= 0:
            raise self.error(f"must be positive, not {value:g}")
        return value

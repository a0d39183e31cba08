"""Declaring an option once, with its check, its default and its help.

The library reads its keywords through these declarations, and the command line makes its flags
from them. So a module that declares options imports nothing that is slow to load.
"""

from collections.abc import Collection, Mapping
from typing import Any, Generic, Self, TypeAlias, TypeVar, overload

from asyncjunta.core.text import unknown
from asyncjunta.errors import UsageError
from asyncjunta.options.checks import Check
from asyncjunta.options.spelling import OPTION

T = TypeVar("T")
V = TypeVar("V")
Exclusions: TypeAlias = Collection[str] | Mapping[str, Collection[str]]


class Option(Generic[T]):
    """An attribute of a subclass of `Options`, whose name is the option's keyword.

    `metavar` stands for the value in the help, and `short` is a second flag such as -v. A
    `common` option is one that the short help shows.

    `excludes` names the options that cannot go with this one, or maps some of its values to such
    names. `Options` refuses them together, and typing one sets aside the other in an options file.
    An option that `refines` another is also set aside when that other is typed with a new value.
    """

    name: str

    @overload
    def __init__(
        self: "Option[V]",
        check: Check[V],
        metavar: str | None,
        help: str,
        *,
        default: V,
        short: str | None = None,
        common: bool = False,
        excludes: Exclusions = (),
        refines: str | None = None,
    ) -> None: ...

    @overload
    def __init__(
        self: "Option[V | None]",
        check: Check[V],
        metavar: str | None,
        help: str,
        *,
        short: str | None = None,
        common: bool = False,
        excludes: Exclusions = (),
        refines: str | None = None,
    ) -> None: ...

    def __init__(
        self,
        check: Check[Any],
        metavar: str | None,
        help: str,
        *,
        default: Any = None,
        short: str | None = None,
        common: bool = False,
        excludes: Exclusions = (),
        refines: str | None = None,
    ) -> None:
        self.check: Check[Any] = check
        self.metavar = metavar
        self.help = help
        self.default: T = default
        self.short = short
        self.common = common
        self.refines = refines
        self._excludes = excludes

    def excluded_by(self, value: Any) -> Collection[str]:
        """The options that cannot go with this value."""
        if isinstance(self._excludes, Mapping):
            return self._excludes.get(value, ())
        return self._excludes

    def refuse_beside(self, value: Any, others: Collection[str]) -> None:
        """Raise `UsageError` if this value excludes one of the other options."""
        for other in self.excluded_by(value):
            if other in others:
                which = f" {value}" if isinstance(self._excludes, Mapping) else ""
                raise UsageError(f"Give {OPTION[self.name]}{which} or {OPTION[other]}, not both.")

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, options: "Options", owner: type) -> T: ...

    @overload
    def __get__(self, options: object, owner: type) -> Self: ...

    def __get__(self, options: object, owner: type) -> "Self | T":
        """The value on an instance of `Options`, and the declaration itself on the class."""
        if not isinstance(options, Options):
            return self
        value: T = options.given.get(self.name, self.default)
        return value


class Options:
    """Checked values for the options that a subclass declares. None stands for the default."""

    def __init__(self, **values: Any) -> None:
        declared = {option.name: option for option in self.declared()}
        self.given: dict[str, Any] = {}
        for name, value in values.items():
            if name not in declared:
                raise UsageError(unknown("option", name, declared))
            if value is not None:
                self.given[name] = declared[name].check(name, value)
        in_use = [name for name, value in self.given.items() if not _is_idle(declared[name], value)]
        for name in in_use:
            declared[name].refuse_beside(self.given[name], in_use)

    @classmethod
    def declared(cls) -> list[Option[Any]]:
        """The options of this class and of its bases, in the order in which they are written."""
        members = {name: each for base in cls.__mro__[::-1] for name, each in vars(base).items()}
        return [each for each in members.values() if isinstance(each, Option)]


def _is_idle(option: Option[Any], value: Any) -> bool:
    """Whether a value only spells out the option's default, as a signature's default does."""
    if option.default is None:
        return False
    same = value == option.default
    return bool(same.all() if hasattr(same, "all") else same)

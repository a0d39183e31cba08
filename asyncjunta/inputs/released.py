"""The members that `Space` and `Source` were released with, and that are now hooks.

Programs may still call them, also through `super()`, so both classes inherit them from here. They
are no part of the interface: type checkers do not see them, and they do not count as a kind's own.
"""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any


def own_members(owner: object) -> set[str]:
    """The names of what a space or a source has, other than by this file."""
    classes = [each for each in type(owner).__mro__ if each.__module__ != __name__]
    return set(getattr(owner, "__dict__", ())).union(*map(vars, classes))


def _default(hooks: str, name: str) -> Callable[..., Any]:
    """A method that calls a hook's default. `hooks.py` cannot be imported before both classes."""

    def call(owner: Any, /, *args: Any, **kwargs: Any) -> Any:
        wrapper = getattr(import_module("asyncjunta.inputs.hooks"), hooks)
        return getattr(wrapper, name)(wrapper(owner), *args, **kwargs)

    return call


class _Forms:
    """`Space.forms`: how a program can be given an input."""

    def __get__(self, space: Any, _: type) -> frozenset[str]:
        own = own_members(space)
        if "as_folder" in own:
            return frozenset({"folder"})
        others = [form for form in ("row", "flags", "variables") if f"as_{form}" in own]
        return frozenset({"file", *others})


class ReleasedSpace:
    if not TYPE_CHECKING:
        forms, suffix, code_bytes = _Forms(), "", 1
        all_flags = _default("ProgramForms", "all_flags")
        show_change = _default("Display", "show_change")
        show_input = _default("Display", "show_input")
        side_by_side = _default("Display", "side_by_side")
        context_of = _default("Display", "context_of")
        digest = _default("Storage", "digest")
        differ_only_in = _default("Storage", "differ_only_in")
        portable = _default("Storage", "portable")

        def as_row(self, value: Any) -> list[Any]:
            return list(value.values() if isinstance(value, dict) else value)

        def as_flags(self, value: Any) -> tuple[()]:
            return ()

        def as_folder(self, value: Any) -> tuple[()]:
            return ()

        def as_variables(self, value: Any) -> dict[str, str | None]:
            return {}


class ReleasedSource:
    if not TYPE_CHECKING:
        dropped, about_people = (), False
        expected = _default("Hints", "expected")
        blank = _default("Hints", "blank")
        distances = _default("Hints", "distances")
        other_reading = _default("Hints", "other_reading")
        refusal_hint = _default("Hints", "refusal_hint")
        refusal_hint_for = _default("Hints", "refusal_hint_for")
        with_features = _default("Views", "with_features")
        listed = _default("Views", "listed")
        two_valued = _default("Views", "two_valued")

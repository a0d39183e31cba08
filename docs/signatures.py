"""Writes reference/signatures.md from the source. Run it after changing a public name."""

import ast
import dataclasses
import inspect
import textwrap
from pathlib import Path

import asyncjunta
import asyncjunta_adapters
from asyncjunta.options.settings import Keywords, LimitKeywords

PAGE = Path(__file__).parent / "reference" / "signatures.md"
INTRODUCTION = """# Signatures

`python docs/signatures.py` makes this page from the source. [The library](library.md) says what
each name is for, and [Options](options.md) what each keyword does. A name that ends in `_sync`
takes the same arguments as its coroutine.
"""
BASES = (asyncjunta.Space, asyncjunta.Source, asyncjunta.Oracle)
WIDTH = 96
UNBREAKABLE = "\N{NO-BREAK SPACE}"


def parsed(value):
    return ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]


def signature(function):
    """As it is written, but with the values of its defaults in place of their names."""
    node = parsed(function)
    annotations = {
        each.arg: each.annotation for each in ast.walk(node.args) if hasattr(each, "arg")
    }
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        word = f"**{name}" if parameter.kind == parameter.VAR_KEYWORD else name
        if annotations[name]:
            word += f": {ast.unparse(annotations[name])}"
        if parameter.default is not parameter.empty:
            word += f" = {parameter.default!r}"
        words.append(word.replace(" ", UNBREAKABLE))
    start = "async def" if isinstance(node, ast.AsyncFunctionDef) else "def"
    end = f") -> {ast.unparse(node.returns)}".replace(" ", UNBREAKABLE)
    line = f"{start} {node.name}({', '.join(words)}{end}"
    lines = textwrap.wrap(line, WIDTH, subsequent_indent=" " * 4, break_long_words=False)
    decorators = [f"@{ast.unparse(each)}" for each in node.decorator_list]
    return [*decorators, *(line.replace(UNBREAKABLE, " ") for line in lines)]


def members(kind):
    """Its fields, its constructor, and the public methods that it does not just override."""
    inherited = {name for base in BASES if base in kind.__mro__[1:] for name in dir(base)}
    is_data = dataclasses.is_dataclass(kind) or issubclass(kind, dict)
    ours = [base for base in kind.__mro__[::-1] if base.__module__.startswith("asyncjunta")]
    lines = {}
    for base in ours:
        for node in parsed(base).body:
            if isinstance(node, ast.AnnAssign) and (is_data or kind in BASES):
                lines[node.target.id] = [f"{node.target.id}: {ast.unparse(node.annotation)}"]
            elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
                member = vars(base)[node.name]
                is_maker = node.name == "__init__" or isinstance(member, classmethod)
                is_input = kind not in BASES and any(b.__name__ == "Distribution" for b in ours)
                wanted = is_maker or not (is_input or node.name in inherited)
                if wanted and inspect.isfunction(function := getattr(member, "__func__", member)):
                    lines[node.name] = signature(function)
    public = [name for name in lines if name == "__init__" or not name.startswith("_")]
    return [line for name in public for line in lines[name]]


def stub(name, value):
    if inspect.isfunction(value):
        return signature(value)
    if issubclass(value, Exception):
        return [f"class {name}({', '.join(base.__name__ for base in value.__bases__)})"]
    if constants := list(getattr(value, "__members__", ())):
        return [f"class {name}", f"    {', '.join(constants)}"]
    base = "(LimitKeywords)" if value is Keywords else ""
    return [f"class {name}{base}", *(f"    {line}" for line in members(value))]


def section(title, values):
    stubs = ["\n".join(stub(name, value)) for name, value in values.items()]
    return f"\n## {title}\n\n```pyi\n" + "\n\n".join(stubs) + "\n```\n"


def page():
    text = INTRODUCTION
    for package in (asyncjunta, asyncjunta_adapters):
        names = sorted(package.__all__, key=lambda name: (name[0].isupper(), name))
        values = {name: getattr(package, name) for name in names if not name.endswith("_sync")}
        text += section(package.__name__, values)
    return text + section("Shared keywords", {"LimitKeywords": LimitKeywords, "Keywords": Keywords})


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

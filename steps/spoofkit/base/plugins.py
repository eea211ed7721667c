"""A class in a user's own Python file: its options, running it, and its faults by their line.

Options are read from the file's text. So planning does not wait for torch, and reading a model runs none of its code.
"""

import ast
import importlib
import inspect
import sys
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import Field, make_dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from spoofkit.base.errors import SpoofkitError, list_in_words, suggestion
from spoofkit.base.options import OptionValue, option

T = TypeVar("T")
_PLUGIN_MODULE = "spoofkit_own_code"
_loaded: dict[Path, tuple[bytes, ModuleType]] = {}


def is_plugin_file(name: str) -> bool:
    return name.endswith(".py")


def check_choice(flag: str, name: str, known: Collection[str]) -> None:
    if not is_plugin_file(name) and name not in known:
        raise SpoofkitError(
            f"--{flag} must be a .py file or one of {', '.join(known)}, not {name!r}.{suggestion(name, known)}"
        )


def resolve_beside_config(value: OptionValue) -> OptionValue:
    """Look for a user's file that is not in the current folder beside the config that names it."""
    conf = Path(value.source)
    if not value.text or not conf.is_file() or Path(value.text).exists():
        return value
    beside = conf.parent / value.text
    return value._replace(text=str(beside)) if beside.exists() else value


def _source(path: Path) -> bytes:
    if not path.is_file():
        raise SpoofkitError(f"there is no {path}. Check the path of your file.")
    return path.read_bytes()


def read_declared_options(path: Path) -> dict[str, Any]:
    """Return a dataclass field for each `NAME = option(...)` in a class of the file."""
    try:
        tree = ast.parse(_source(path))
    except (SyntaxError, ValueError) as error:
        place = f" line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        raise SpoofkitError(f"{path}{place} is not valid Python: {error.args[0]}. Fix it.") from error
    lines = (line for node in ast.walk(tree) if isinstance(node, ast.ClassDef) for line in node.body)
    declared = {}
    for line in lines:
        match line:
            case ast.Assign(
                [ast.Name(name)], ast.Call(ast.Name("option") | ast.Attribute(attr="option")) as call
            ) | ast.AnnAssign(ast.Name(name), _, ast.Call(ast.Name("option") | ast.Attribute(attr="option")) as call):
                declared[name] = _field(name, call, f"{path} line {line.lineno}")
    return declared


def read_class_constant(path: Path, name: str) -> Any:
    """Return the literal that a class of the file assigns to this name, or None. The file must be valid Python."""
    classes = (node for node in ast.walk(ast.parse(_source(path))) if isinstance(node, ast.ClassDef))
    for line in reversed([line for node in classes for line in node.body]):
        match line:
            case ast.Assign([ast.Name(target)], value) | ast.AnnAssign(ast.Name(target), _, ast.expr() as value):
                if target == name:
                    with suppress(ValueError):
                        return ast.literal_eval(value)
    return None


def _field(name: str, call: ast.Call, place: str) -> Any:
    try:
        keywords = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
        field = option(*map(ast.literal_eval, call.args), **keywords)
        if isinstance(field.default, bool | int | float | str) and name.islower() and not name.startswith("_"):
            return field
    except (TypeError, ValueError):
        pass
    raise SpoofkitError(
        f"{place}: an option needs a name in lower case, and a plain number, text or truth value as its default. "
        'Write it as in hidden = option(64, "what it sets", least=1).'
    )


def refuse_taken_names(path: Path, declared: Collection[str], taken: Collection[str]) -> None:
    if clashing := sorted(name for name in declared if name.replace("_", "-") in (*taken, "config", "train")):
        raise SpoofkitError(
            f"{path} declares {clashing[0]}, which is one of our options, or of another file of this system. "
            "Give yours another name."
        )


def make_option_group(fields: Mapping[str, Any], *bases: type) -> type:
    specs = [(name, type(field.default), field) for name, field in fields.items()]
    return make_dataclass("DeclaredOptions", specs, bases=bases, frozen=True)


def load_module(name: str, package: str) -> ModuleType:
    """Load a user's file, or the module of that name in one of our packages."""
    return _run(Path(name)) if is_plugin_file(name) else importlib.import_module(f"{package}.{name}")


def source_as_run(path: Path) -> bytes:
    """Return the source that was run, since the file may have been edited since."""
    return _loaded[path][0] if path in _loaded else _source(path)


def _run(path: Path) -> ModuleType:
    """Run a file without the import system, which would leave byte code in a model directory and trust any there."""
    if path in _loaded and _loaded[path][0] == _source(path):
        return _loaded[path][1]
    read_declared_options(path)
    module = ModuleType(f"{_PLUGIN_MODULE}_{len(sys.modules)}")
    source = _source(path)
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with plugin_errors(str(path)):
        exec(compile(source, path, "exec"), vars(module))
    _loaded[path] = source, module
    return module


def find_subclass(module: ModuleType, base: type[T], *methods: str) -> type[T]:
    """Return the module's one subclass of a public class, which must define these methods."""
    classes = [
        member for member in vars(module).values() if isinstance(member, type) and member.__module__ == module.__name__
    ]
    kinds = {kind for kind in classes if issubclass(kind, base)}
    final = [kind for kind in kinds if not any(issubclass(other, kind) for other in kinds - {kind})]
    if len(final) != 1 or any(getattr(final[0], name) is getattr(base, name) for name in methods):
        raise SpoofkitError(
            f"{module.__file__} must define one subclass of {base.__module__.rpartition('.')[0]}.{base.__name__}, with "
            f"the {'methods' if len(methods) > 1 else 'method'} {list_in_words(methods)}. See docs/own_method.md."
        )
    return final[0]


def instantiate(kind: type[T], options: Mapping[str, Any], *arguments: Any, **attributes: Any) -> T:
    """Make an instance whose options and attributes are set before its constructor, which reads them, runs."""
    made = kind.__new__(kind)
    for name in dir(kind):
        if isinstance(declared := getattr(kind, name), Field):
            vars(made)[name] = options.get(name, declared.default)
    vars(made).update(attributes)
    with plugin_errors(source_location(kind.__init__)):
        kind.__init__(made, *arguments)
    return made


def source_location(function: Callable[..., Any]) -> str:
    """Return the file and the line that define a user's function, or "" for one of ours."""
    function = inspect.unwrap(function)
    if not (getattr(function, "__module__", None) or "").startswith(_PLUGIN_MODULE):
        return ""
    return f"{function.__code__.co_filename} line {function.__code__.co_firstlineno}"


@contextmanager
def plugin_errors(otherwise: str = "") -> Iterator[None]:
    """An exception that passed through a user's file is reported by its line there, and any other by `otherwise`."""
    try:
        yield
    except (SpoofkitError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.walk_tb(error.__traceback__)
        plugin_frames = [
            (frame, line) for frame, line in frames if frame.f_globals.get("__name__", "").startswith(_PLUGIN_MODULE)
        ]
        if not plugin_frames and not otherwise:
            raise
        place = f"{plugin_frames[-1][0].f_code.co_filename} line {plugin_frames[-1][1]}" if plugin_frames else otherwise
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0].rstrip('.')}"
        raise SpoofkitError(f"{place}: {cause}. Fix your file.") from error

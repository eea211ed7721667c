import ast
import re
from graphlib import CycleError, TopologicalSorter

import pytest

from helpers import ROOT, run
from spoofkit.corpora.custom.layout_guess import RULES

LAYERS = [
    *("base", "sheets", "kaldi", "jobs", "audio", "augment", "corpora", "features", "scoring", "classic", "nnet"),
    *(
        "backends",
        "models",
        "training",
        "pretrained",
        "export",
        "detection",
        "adaptation",
        "report",
        "pipeline",
        "server",
        "cli",
    ),
]
LIBRARY = ROOT / "steps/spoofkit"
SOURCES = {
    ".".join(path.relative_to(LIBRARY.parent).with_suffix("").parts).removesuffix(".__init__"): path.read_text()
    for path in LIBRARY.rglob("*.py")
}


def imports(sources):
    """What each module imports: at its top, inside a function, or by a name in a string. Annotations do not count."""
    graph = {}
    for module, text in sources.items():
        patterns = []
        for node in ast.walk(
            ast.parse(re.sub(r"^if TYPE_CHECKING:.*\n(    .*\n|\n(?= ))+", "", text, flags=re.MULTILINE))
        ):
            if isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    is_module = f"{node.module}.{alias.name}" in sources
                    patterns.append(f"{node.module}.{alias.name}" if is_module else node.module)
            elif isinstance(node, ast.Import):
                patterns += [alias.name for alias in node.names]
            elif isinstance(node, ast.JoinedStr):
                patterns.append(
                    "".join(part.value if isinstance(part, ast.Constant) else r"\w+" for part in node.values)
                )
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                patterns.append(node.value)
        named = [name.partition(":")[0] for name in patterns if re.fullmatch(r"spoofkit\.[\w.:\\+]+", name)]
        graph[module] = {other for other in sources for name in named if re.fullmatch(name, other)} - {module}
    return graph


def layer_of(module):
    """The top package comes after all the others."""
    package = [*module.split("."), ""][1]
    return LAYERS.index(package) if package in LAYERS else len(LAYERS)


def test_each_package_imports_only_from_those_before_it_and_never_in_a_circle():
    graph = imports(SOURCES)
    TopologicalSorter(graph).prepare()
    for module, imported in graph.items():
        assert all(layer_of(other) <= layer_of(module) for other in imported), module
        assert ".kaldi." in module or "import kaldiio" not in SOURCES[module]


@pytest.mark.parametrize(
    "line",
    ["def f(): from spoofkit.a import _two", 'import_module(f"spoofkit.a._{kind}")', 'ROW = "spoofkit.a._two:Two"'],
)
def test_a_planted_circle_is_found(line):
    with pytest.raises(CycleError):
        TopologicalSorter(imports({"spoofkit.a._one": line, "spoofkit.a._two": "import spoofkit.a._one"})).prepare()


def foreign_underscore_members(source):
    """Each use of `x._name` in a place other than a class that has such a member itself, or inherits it."""
    tree = ast.parse(source)
    own = set()
    for owner in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        uses = [node for node in ast.walk(owner) if isinstance(node, ast.Attribute)]
        members = {use.attr for use in uses if ast.unparse(use.value) in ("self", "cls", "super()")}
        own |= {use for use in uses if use.attr in members}
    uses = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute) and node not in own]
    of_libraries = r"torch\.|os\._exit$|.*\._(asdict|replace|fields|make)$"
    return [
        ast.unparse(use)
        for use in uses
        if re.match("_[a-z]", use.attr) and not re.match(of_libraries, ast.unparse(use))
    ]


def test_nothing_outside_a_class_uses_its_underscore_members():
    assert foreign_underscore_members("class A:\n def f(self, b): self._x, b._x, b._y") == ["b._y"]
    for module, text in SOURCES.items():
        assert not foreign_underscore_members(text), module


def test_nothing_but_the_migration_knows_an_earlier_format():
    knowing = {module for module, text in SOURCES.items() if re.search(r"format[ _][123]|varied[-_]", text.lower())}
    assert all(module.endswith(".migration") for module in knowing - {"spoofkit.audio.probe"}), knowing


def test_every_module_is_in_a_package():
    assert {path.name for path in LIBRARY.glob("*.py")} == {"__init__.py", "__main__.py"}
    assert {path.parent.name for path in LIBRARY.glob("*/__init__.py")} == set(LAYERS)


def test_only_one_module_names_the_files_of_a_model_directory():
    quoted_name = re.compile(r'"(model|calibration|familiar|adapted|provenance|history)\.json"|\w\.safetensors"')
    naming = {module for module, text in SOURCES.items() if quoted_name.search(text)}
    of_other_files = {"spoofkit.nnet.encoders.files", "spoofkit.audio.vad_network", "spoofkit.pretrained.table"}
    assert naming - of_other_files == {"spoofkit.models.model_dir"}


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("egs/*/*.md")):
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page, anchor)


def test_the_manual_shows_the_rules_for_folders():
    rows = "".join(f"| {rule.role} | {rule.words} |\n" for rule in RULES)
    assert rows in (ROOT / "docs/corpora.md").read_text()


def test_the_reference_is_up_to_date():
    run("docs/tools/make_reference.py", "--check")

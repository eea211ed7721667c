import re
from collections import Counter

from helpers import ROOT

LAYERS = [
    "base",
    "sheets",
    "kaldi",
    "jobs",
    "audio",
    "corpora",
    "features",
    "scoring",
    "classic",
    "nnet",
    "systems",
    "report",
    "cli",
]
LIBRARY = ROOT / "steps/spoofkit"


def test_each_package_imports_only_from_those_before_it():
    for position, package in enumerate(LAYERS):
        for module in (ROOT / "steps/spoofkit" / package).rglob("*.py"):
            assert not set(re.findall(r"from spoofkit\.(\w+)", module.read_text())) & set(LAYERS[position + 1 :]), (
                module
            )
            assert package == "kaldi" or "import kaldiio" not in module.read_text()


def test_every_module_is_in_a_package_and_has_a_name_of_its_own():
    assert {path.name for path in LIBRARY.glob("*.py")} == {"__init__.py", "__main__.py"}
    assert {path.parent.name for path in LIBRARY.glob("*/__init__.py")} == set(LAYERS)
    names = Counter(path.name for path in LIBRARY.glob("*/*.py") if path.name != "__init__.py")
    assert names.most_common(1)[0][1] == 1


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("egs/*/*.md")):
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (page, anchor)

import re

from helpers import ROOT

LAYERS = ["kaldi", "jobs", "audio", "corpora", "features", "scoring", "classic", "nnet", "systems", "report"]


def test_each_package_imports_only_from_those_before_it():
    for position, package in enumerate(LAYERS):
        for module in (ROOT / "steps/spoofkit" / package).rglob("*.py"):
            assert not set(re.findall(r"from spoofkit\.(\w+)", module.read_text())) & set(LAYERS[position + 1 :]), (
                module
            )
            assert package == "kaldi" or "import kaldiio" not in module.read_text()


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("egs/*/*.md")):
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (page, anchor)

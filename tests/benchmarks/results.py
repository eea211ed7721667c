#!/usr/bin/env python3
"""Remake the tables at size small in the RESULTS.md of the recipes. It takes about three hours of one core.

The audio is in $SPOOFKIT_TEST_DATA/data. WORK keeps the runs, so an interrupted call goes on. NAME picks sections.

Example: tests/benchmarks/results.py WORK pa_recommended
"""

import json
import shlex
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from helpers import ROOT, SHARED, run
from spoofkit.report.error_tables import decision_table
from spoofkit.report.render.markup import as_markdown
from spoofkit.report.result_tables import main_tables, stress_table

ARELU = "tdnn_relu tdnn_arelu resnet18_relu resnet18_arelu seresnet18_relu seresnet18_arelu seresnet18_ensemble"
OTHER_SOURCES = '--test-sets "asvspoof2021 wavefake"'
FURTHER_SETS = {"libri": "librispeech", **{name: f"other_sources/{name}" for name in ("asvspoof2021", "wavefake")}}
# The recipe, the corpus, and the options.
SECTIONS = {
    "pa_recommended": (
        "asvspoof2019_pa",
        "SUBSET",
        '--systems "recommended channel_svm_telephone cqcc_gmm lfcc_gmm" --auto-fusion false --stress true '
        '--stress-trials 210 --seeds "1 2 3"',
    ),
    "pa_papers": ("asvspoof2019_pa", "SUBSET", f'--systems "$systems {ARELU}"'),
    "la_recommended": (
        "asvspoof2019_la",
        "LARGER",
        '--systems "recommended whisper_linear_telephone aasist=pretrained:aasist,train=false cqcc_gmm" '
        f"--auto-fusion false --train-sets libri --stress true {OTHER_SOURCES}",
    ),
    "la_networks": (
        "asvspoof2019_la",
        "LARGER",
        f'--systems "aasist_l ssl_tuned ssl_aasist" --auto-fusion false {OTHER_SOURCES}',
    ),
    "la_papers": ("asvspoof2019_la", "SMALLER", ""),
    "partial": ("partialspoof", "SPLICED", ""),
}


def remake(name, work):
    recipe, corpus, options = SECTIONS[name]
    sources = {"SUBSET": SHARED / "data/PA", "SMALLER": SHARED / "data/LA"}
    sources |= {"LARGER": work / "larger", "SPLICED": work / "spliced"}
    if corpus in ("LARGER", "SPLICED") and not sources["LARGER"].exists():
        run("bash", SHARED / "data/link-larger-la", sources["LARGER"])
    if corpus == "SPLICED":
        run("python3", SHARED / "data/make-partial-spoofs", work / "larger/LA", sources[corpus])
    if corpus == "LARGER":
        for further, folder in FURTHER_SETS.items():
            run(
                "local/prepare_data.py",
                f"--{'train' if further == 'libri' else 'test'}-set={further}",
                "custom",
                SHARED / "data" / folder,
                work / name / "data",
            )
    command = f"./run.sh --recipe {recipe} --corpus {corpus} --size small --nj 1 --num-threads 1 {options}".strip()
    places = shlex.join(["--corpus", str(sources[corpus]), "--work", str(work / name)])
    defaults = run("bash", "-c", f". egs/{recipe}/run.sh && echo $systems").stdout.strip()
    run("bash", "-c", f"{command} {places}", env={"systems": defaults})

    results = json.loads((work / name / "exp/results.json").read_text())
    tables = [
        *main_tables(results),
        *[decision_table(results)] * ("--test-sets" in options),
        stress_table(results),
    ]
    parts = [
        f"    {command}",
        *("#" + as_markdown(table) for table in tables if table),
        f"Made at commit {results['commit']}.",
    ]
    return ROOT / f"egs/{recipe}/RESULTS.md", f"<!-- {name} -->\n\n" + "\n\n".join(parts) + "\n<!-- end -->"


def main(work, names):
    """The pages are written last, so that every run sees an unchanged checkout."""
    for name, (page, block) in {name: remake(name, work) for name in names}.items():
        before, rest = page.read_text().split(f"<!-- {name} -->")
        page.write_text(before + block + rest.partition("<!-- end -->")[2])


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-") or not set(sys.argv[2:]) <= set(SECTIONS):
        sys.exit(f"{__doc__}\nThe sections are {', '.join(SECTIONS)}.")
    main(Path(sys.argv[1]).absolute(), sys.argv[2:] or SECTIONS)

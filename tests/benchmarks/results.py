#!/usr/bin/env python3
"""Remake the tables at size small in the RESULTS.md of both 2019 recipes. It takes about three hours of one core.

The audio is in $SPOOFKIT_TEST_DATA/data. WORK keeps the runs, so an interrupted call goes on. NAME picks sections.

Example: tests/benchmarks/results.py WORK pa_recommended
"""

import json
import shlex
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from helpers import ROOT, SHARED, run
from spoofkit.report.render.markup import as_markdown
from spoofkit.report.result_tables import error_table, main_tables, stress_table

ARELU = "tdnn_relu tdnn_arelu resnet18_relu resnet18_arelu seresnet18_relu seresnet18_arelu seresnet18_ensemble"
OTHER_SOURCES = '--test-sets "asvspoof2021 wavefake"'
FURTHER_SETS = {"libri": "librispeech", **{name: f"other_sources/{name}" for name in ("asvspoof2021", "wavefake")}}
# The task, the corpus, and the options.
SECTIONS = {
    "pa_recommended": (
        "pa",
        "SUBSET",
        '--systems "recommended channel_svm_telephone cqcc_gmm lfcc_gmm" --auto-fusion false --stress true '
        '--stress-trials 210 --seeds "1 2 3"',
    ),
    "pa_papers": ("pa", "SUBSET", f'--systems "$systems {ARELU}"'),
    "la_recommended": (
        "la",
        "LARGER",
        '--systems "recommended whisper_linear_telephone aasist=pretrained:aasist,train=false cqcc_gmm" '
        f"--auto-fusion false --train-sets libri --stress true {OTHER_SOURCES}",
    ),
    "la_networks": ("la", "LARGER", f'--systems "aasist_l ssl_tuned ssl_aasist" --auto-fusion false {OTHER_SOURCES}'),
    "la_papers": ("la", "SMALLER", ""),
}


def remake(name, work):
    task, corpus, options = SECTIONS[name]
    recipe, sources = f"asvspoof2019_{task}", {"SUBSET": SHARED / "data/PA", "SMALLER": SHARED / "data/LA"}
    if corpus == "LARGER":
        if not (work / "larger").exists():
            run("bash", SHARED / "data/link-larger-la", work / "larger")
        for further, folder in FURTHER_SETS.items():
            run(
                "local/prepare_data.py",
                f"--{'train' if further == 'libri' else 'test'}-set={further}",
                "custom",
                SHARED / "data" / folder,
                work / name / "data",
            )
    command = f"./run.sh --recipe {recipe} --corpus {corpus} --size small --nj 1 --num-threads 1 {options}".strip()
    places = shlex.join(["--corpus", str(sources.get(corpus, work / "larger")), "--work", str(work / name)])
    defaults = run("bash", "-c", f". egs/{recipe}/run.sh && echo $systems").stdout.strip()
    run("bash", "-c", f"{command} {places}", env={"systems": defaults})

    results = json.loads((work / name / "exp/results.json").read_text())
    tables = [
        *main_tables(results),
        *[error_table(results)] * ("--test-sets" in options),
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

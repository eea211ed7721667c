"""Making the report of an experiment folder."""

from dataclasses import dataclass, replace
from pathlib import Path

from spoofkit.base._errors import SpoofkitError, some
from spoofkit.base._files import read_json, write_json, write_text
from spoofkit.base._options import option
from spoofkit.jobs._stamps import Inputs, Stamp
from spoofkit.report._cells import main_tables
from spoofkit.report._findings import Results, findings
from spoofkit.systems._store import system_of

_FORMAT_VERSION = 1
_OUTPUTS = ("results.json", "RESULTS.md", "report.html")


@dataclass(frozen=True)
class ReportOptions:
    system: tuple[str, ...] = option((), "a folder in EXP_DIR; repeat it; the default is every one that has scores")
    test_set: tuple[str, ...] = option((), "a further scored set in DATA_ROOT; repeat it")
    audit: bool = option(True, "report the shortcuts and the trimmed EER, where stage 5 measured them")
    stress: bool = option(False, "report the stress test, from the scores of DATA_ROOT/eval_stress")
    pdf: bool = option(False, "also save each figure as EXP_DIR/figures/NAME.pdf")
    command: str = option("", "the command to name as the report's origin; the default is this one")
    if_stale: bool = option(False, "only print the table if nothing has changed since the last report")


def make_report(options: ReportOptions, data_root: Path, exp: Path) -> str:
    """Returns what to print."""
    folders = [exp / name for name in options.system] or sorted(path.parent for path in exp.glob("*/scores"))
    names = [name for name in ("dev", "eval") if (data_root / name).is_dir()] + list(options.test_set)
    if not folders or not names:
        raise SpoofkitError(
            f"there are no scores in {exp}, or no dev and eval in {data_root}. Run stages 0 to 6 first."
        )
    if absent := [
        str(path) for folder in folders for name in names if not (path := folder / f"scores/{name}.txt").is_file()
    ]:
        raise SpoofkitError(f"there is no {some(absent)}. Run stages 5 and 6, with the same --systems.")

    tables = [path for name in ("train", *names) for path in (data_root / name).glob("[!.]*") if path.suffix != ".scp"]
    models = [path for folder in folders for path in (*folder.glob("*.json"), *folder.glob("scores/*.txt"))]
    files = [
        *sorted(tables),
        *sorted(models),
        *sorted(exp.glob("audit/*.cues")),
        *sorted(Path(__file__).parent.glob("*.*")),
    ]
    stamp = Stamp(
        exp / ".report.done", Inputs(repr(replace(options, command="")), files), [exp / name for name in _OUTPUTS]
    )
    if not (options.if_stale and stamp.is_done()):
        stamp.begin()
        _write_all(options, data_root, exp, folders, names)
        stamp.finish()
    results = read_json(exp / "results.json")
    parts = [table.as_text() for table in main_tables(results)]
    return "\n\n".join(
        [*parts, "\n".join(f"- {line}" for line in results["findings"]), f"The full report is {exp}/report.html"]
    )


def _write_all(options: ReportOptions, data_root: Path, exp: Path, folders: list[Path], names: list[str]) -> None:
    # Imported here, so that a report that is up to date costs no time.
    from spoofkit.report import _audit, _canvas, _documents, _gallery, _provenance, _published, _results, _stress
    from spoofkit.report._inputs import Run, Systems, TestSet

    sets = {name: TestSet(data_root / name) for name in names}
    systems: Systems = {}
    for folder in folders:
        systems.setdefault(system_of(folder.name), []).append(Run(folder))
    measured = _results.measure_systems(systems, sets, options.audit)
    has_train = (data_root / "train/utt2spk").is_file()
    official = _published.official_corpus(TestSet(data_root / "train"), sets) if has_train else ""
    for system, runs in systems.items():
        if published := official and _published.published_for(runs[0], official, systems):
            measured[system]["published"] = published
        measured[system]["errors"] = _stress.threshold_errors(runs, sets)
    stressed = data_root / _stress.STRESS_SET
    stress_set = TestSet(stressed) if (stressed / "utt2spk").is_file() else None
    results: Results = {
        "format_version": _FORMAT_VERSION,
        **_provenance.provenance(options.command),
        "size": " and ".join(sorted({entry["size"] or "unknown" for entry in measured.values()})),
        "seeds": sorted({seed for entry in measured.values() for seed in entry["seeds"] if seed is not None}),
        "official_protocol": bool(official),
        "sets": {name: test_set.describe() for name, test_set in sets.items()},
        "systems": measured,
        "shortcuts": _audit.audit_cues(sets, exp / "audit") if options.audit else {},
        "stress": _stress.stress_results(systems, stress_set) if options.stress else {},
    }
    results["findings"] = findings(results)

    pictures = []
    for exhibit in _gallery.exhibits(results, systems, sets):
        pictures.append(_documents.Picture(exp / f"figures/{exhibit.name}.png", exhibit.title, exhibit.caption))
        _canvas.save(exhibit.figure, pictures[-1].path)
        if options.pdf:
            _canvas.save(exhibit.figure, pictures[-1].path.with_suffix(".pdf"))
    write_json(exp / "results.json", results)
    write_text(exp / "RESULTS.md", _documents.markdown(results))
    write_text(exp / "report.html", _documents.html(results, pictures))

import pickle

import kaldi_native_io as kaldi
import kaldiio
import numpy as np
import pytest

from helpers import noise, refusal, run, write_tables, write_wav
from spoofkit.base.errors import SpoofkitError
from spoofkit.kaldi.archives import array_writer, read_entry
from spoofkit.kaldi.specifiers import read_script

MATRICES = {
    name: np.random.default_rng(0).normal(size=(rows, 4)).astype(np.float32) for name, rows in (("a", 30), ("b", 3))
}


def written(tmp_path, flags="", compress=False):
    with array_writer(f"ark,scp{flags}:{tmp_path}/x.ark,{tmp_path}/x.scp", compress) as write:
        for name, matrix in MATRICES.items():
            write(name, matrix)
    return tmp_path / "x.ark"


@pytest.mark.parametrize(("flags", "compress", "error"), [("", False, 0), (",t", False, 0), ("", True, 0.03)])
def test_kaldi_reads_ours(tmp_path, flags, compress, error):
    written(tmp_path, flags, compress)
    for specifier in (f"ark:{tmp_path}/x.ark", f"scp:{tmp_path}/x.scp"):
        with kaldi.SequentialFloatMatrixReader(specifier) as reader:
            found = {name: np.array(matrix) for name, matrix in reader}
        assert all(np.abs(found[name] - matrix).max() <= error for name, matrix in MATRICES.items())


@pytest.mark.parametrize("method", [None, "kAutomaticMethod", "kSpeechFeature", "kTwoByteAuto", "kOneByteAuto"])
def test_we_read_kaldis(tmp_path, method):
    specifier = f"ark,scp:{tmp_path}/x.ark,{tmp_path}/x.scp"
    with (kaldi.CompressedMatrixWriter if method else kaldi.FloatMatrixWriter)(specifier) as writer:
        for name, matrix in MATRICES.items():
            writer.write(name, matrix, *([getattr(kaldi.CompressionMethod, method)] if method else []))
    with kaldi.SequentialFloatMatrixReader(f"ark:{tmp_path}/x.ark") as reader:
        expected = {name: np.array(matrix) for name, matrix in reader}
    for script in (f"{tmp_path}/x.scp", f"cat {tmp_path}/x.scp |"):
        found = {name: read_entry(entry) for name, entry in read_script(script).items()}
        assert all(np.allclose(found[name], matrix, atol=1e-5) for name, matrix in expected.items())


def test_ranges_include_both_ends(tmp_path):
    assert np.array_equal(read_entry(f"{written(tmp_path)}:2[1:3,0:1]"), MATRICES["a"][1:4, :2])


@pytest.mark.parametrize("rows", ["25:29", "25:32", "25:33", "30:31", "0:29,0:4"])
def test_a_range_may_overshoot_as_far_as_kaldi_allows(tmp_path, rows):
    (tmp_path / "y.scp").write_text(f"a {written(tmp_path)}:2[{rows}]\n")
    if rows in ("25:29", "25:32"):
        with kaldi.SequentialFloatMatrixReader(f"scp:{tmp_path}/y.scp") as reader:
            assert np.array_equal(read_entry(f"{tmp_path}/x.ark:2[{rows}]"), next(iter(reader))[1])
    else:
        with pytest.raises(SpoofkitError, match="does not fit"):
            read_entry(f"{tmp_path}/x.ark:2[{rows}]")


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    (tmp_path / "x.ark").write_bytes(b"a PKL" + pickle.dumps(Trap()))
    with pytest.raises(SpoofkitError, match="not a Kaldi matrix"):
        read_entry(f"{tmp_path}/x.ark:2")
    assert not (tmp_path / "sprung").exists()


def test_nothing_is_lost_silently(tmp_path):
    archive = written(tmp_path)
    with pytest.raises(SpoofkitError, match="failed with status 1"):
        read_script("false | cat |")
    archive.write_bytes(archive.read_bytes()[:-4])
    with pytest.raises(SpoofkitError, match="is cut short"):
        read_entry(read_script(f"{tmp_path}/x.scp")["b"])


def test_make_feats_passes_over_bad_audio_only_where_the_specifier_allows_it(tmp_path):
    audio = {"a": tmp_path / "gone.wav", "b": write_wav(tmp_path / "b.wav"), "c": "false |", "d": tmp_path / "b.wav"}
    words = ["local/make_feats.py", "--config=conf/features/lfcc.conf"]
    listed, output = write_tables(tmp_path, wav_scp=audio) / "wav.scp", f"ark:{tmp_path}/x.ark"
    assert "gone.wav cannot be read" in refusal(*words, f"scp:{listed}", output)
    said = run(*words, f"scp,p:{listed}", output).stderr
    assert "skipping a: " in said and "skipping c: " in said and "skipped 2" in said
    assert list(dict(kaldiio.load_ark(f"{tmp_path}/x.ark"))) == ["b", "d"]


def test_a_full_disk_gives_a_clear_error_and_no_half_written_file(tmp_path):
    write_tables(tmp_path, wav_scp={"u": write_wav(tmp_path / "u.wav", noise(3))})
    command = f"ulimit -f 8; local/make_feats.py --config=conf/features/lfcc.conf scp:{tmp_path}/wav.scp "
    command += f"ark,scp:{tmp_path}/o/x.ark,{tmp_path}/o/x.scp"
    assert "the disk is full" in refusal("bash", "-c", command, own_process=True)
    assert not list((tmp_path / "o").iterdir())


def test_make_feats_takes_pipes_and_segments_and_stops_at_bad_audio(tmp_path):
    write_tables(tmp_path, wav_scp={"r": f"cat {write_wav(tmp_path / 'r.wav', noise(3))} |"}, segments={"u": "r 1 2"})
    words = [
        "local/make_feats.py",
        "--config=conf/features/logspec.conf",
        f"scp:{tmp_path}/wav.scp",
        f"ark:{tmp_path}/x.ark",
    ]
    run(*words, "--segments", tmp_path / "segments")
    assert [(name, matrix.shape) for name, matrix in kaldiio.load_ark(f"{tmp_path}/x.ark")] == [("u", (100, 257))]
    write_tables(tmp_path, wav_scp={"r": "false | cat |"})
    assert "r: the output of 'false | cat'" in refusal(*words)


def test_an_entry_without_its_offset_is_told_the_offset(tmp_path):
    with pytest.raises(SpoofkitError, match=r"lacks the offset .* such as .*x.ark:2\.$"):
        read_entry(str(written(tmp_path)))


@pytest.mark.parametrize("options", [{}, {"write_function": "soundfile", "write_kwargs": {"format": "flac"}}])
def test_audio_in_an_archive_gives_the_features_of_the_same_audio_in_files(tmp_path, options):
    audio = {name: (noise(0.3, seed) * 32768).astype(np.int16) for seed, name in enumerate("ab")}
    recordings = {name: (16000, samples) for name, samples in audio.items()}
    kaldiio.save_ark(f"{tmp_path}/wav.ark", recordings, f"{tmp_path}/archived.scp", **options)
    write_tables(tmp_path, wav_scp={name: write_wav(tmp_path / f"{name}.wav", audio[name]) for name in audio})
    for number, source in enumerate(("scp:wav.scp", "scp:archived.scp", "ark:wav.ark")):
        run("local/make_feats.py", "--feature-type=fft", source, f"ark:{number}.ark", cwd=tmp_path)
    assert len({(tmp_path / f"{number}.ark").read_bytes() for number in range(3)}) == 1

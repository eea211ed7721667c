from dataclasses import dataclass

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import ROOT, refusal, run
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import build, option, parse_arguments


@dataclass(frozen=True)
class Options:
    num_things: int = option(1, "", least=0)
    rate: float = option(0.5, "")
    name: str = option("", "")
    loud: bool = option(False, "")


def parse(*words):
    assignments, positional = parse_arguments(words, [Options])
    return build([Options], assignments)[0], positional


@given(
    st.integers(0, 10**9),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text().filter(lambda text: not text.startswith("--")),
    st.booleans(),
    st.booleans(),
)
def test_values_survive_both_spellings(count, rate, name, loud, joined):
    pairs = [("--Num_Things", str(count)), ("--rate", repr(rate)), ("--name", name), ("--loud", str(loud))]
    words = [word for pair in pairs for word in (["=".join(pair)] if joined else pair)]
    assert parse(*words, "--", "--file") == (Options(count, rate, name, loud), ["--file"])


@given(
    st.lists(
        st.sampled_from(["--", "--rate", "--loud", "--rate=x", "--num-things=-1", "--nope", "--=", "nan", "1", ""]),
        max_size=5,
    )
)
def test_any_words_parse_or_name_an_option(words):
    try:
        assert isinstance(parse(*words)[0].rate, float)
    except SpoofkitError as error:
        assert "--" in str(error)


def test_files_apply_in_order_and_the_command_line_wins(tmp_path):
    (tmp_path / "a").write_text("--rate=1 # why\n\n--name=a=b\n--loud\n--num-things=5")
    (tmp_path / "b").write_text("\ufeff--rate=2\r\n")
    assert parse("--num-things=7", f"--config={tmp_path}/a", "--config", f"{tmp_path}/b")[0] == Options(
        7, 2, "a=b", True
    )
    (tmp_path / "b").write_text("\n--rat=2\n")
    with pytest.raises(SpoofkitError, match="b line 2.*Did you mean --rate"):
        parse(f"--config={tmp_path}/b")


SCRIPT = f"name=kept some_value=1 flag=false; . {ROOT}/utils/parse_options.sh; "
SCRIPT += 'printf "%s|" "$name" "$some_value" "$flag" "$@"'


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\r"), max_size=12) | st.just("$(echo x) `y` *"))
def test_shell_options_are_never_evaluated(value):
    assert run("bash", "-c", SCRIPT, "x", "--some-value", value, "rest").stdout == f"kept|{value}|false|rest|"


def test_a_shell_config_is_read_first(tmp_path):
    (tmp_path / "conf").write_text("some_value=2 flag=true\n")
    assert run("bash", "-c", SCRIPT, "x", "--some_value", "3", "--config", tmp_path / "conf").stdout == "kept|3|true|"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--some-value"], "needs a value"),
        (["--nope", "1"], "invalid option"),
        (["--flag", "yes"], "--flag true"),
        (["--name=x"], "two words"),
    ],
)
def test_bad_shell_options(words, message):
    assert message in refusal("bash", "-c", SCRIPT, "x", *words, timeout=20)

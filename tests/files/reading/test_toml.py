"""Model files: errors name the key, and what is written is read back."""

import tomllib
from typing import Literal

import pytest
from hypothesis import given, strategies as st

from deplife import InputError
from deplife._files.reading.toml import Rate, Section, read_toml, toml_text


class Gompertz(Section, tag_field="law", tag="gompertz"):
    mode: float


class Weibull(Section, tag_field="law", tag="weibull"):
    shape: float


class Line(Section):
    share: float


class Model(Section):
    interest: Rate | None = None
    name: str = ""
    anchor: Literal["birth", "issue"] = "birth"
    mortality: dict[str, Gompertz | Weibull] | None = None
    lines: tuple[Line, ...] = ()


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return read_toml(tmp_path / "model.toml", Model)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1254"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    text = 'format = 1\ninterest = "3.3%"\nname = "Sarıdaş"\n[mortality.male]\nlaw = "gompertz"\nmode = 85\n'
    expected = Model(interest=0.033, name="Sarıdaş", mortality={"male": Gompertz(mode=85)})
    assert read(text.replace("\n", newline), encoding) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("intrest = 0.03", "model.toml: unknown key intrest; did you mean 'interest'"),
        ("interest = 3", 'interest is 3; that would be 300%. For 3% write 0.03 or "3%"'),
        ("interest = true", "interest is true; expected a rate"),
        ("interest = nan", "interest is nan"),
        ("interest = 3%", 'line 1: .*write a percentage as 0.03 or as "3%"'),
        ("\ninterest = 0,03", "line 2: .*decimal point"),
        ("name = “x”", "plain quotes"),
        ("anchor = birth", "put text in quotes"),
        ('name = "C:\\Users"', "write a path with /"),
        ("name = 'a'\nname = 'b'", "given twice"),
        ("anchor = 'isue'", "anchor is 'isue'; did you mean 'issue'"),
        ("name = 5", "name is 5; expected text in quotes"),
        (
            "[mortality.male]\nlaw = 'gompertz'\nmod = 1",
            "unknown key mortality.male.mod; did you mean 'mode'",
        ),
        ("[mortality.male]\nlaw = 'gompertz'", "mortality.male.mode is missing"),
        ("[mortality.male]\nlaw = 'gomperz'", "mortality.male.law is 'gomperz'; did you mean 'gompertz'"),
        ("[mortality.male]\nmode = 1", "mortality.male.law is missing"),
        (
            "lines = [{share = 1}, {share = '1'}]",
            r"lines\[2\].share is '1'; expected a number, without quotes",
        ),
        ("format = 2", "needs a later deplife"),
        ("name = " + "[" * 2000 + "]" * 2000, "nests more than"),
    ],
    ids=lambda text: text[:30],
)
def test_errors_name_the_key(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_another_script_is_asked_for_as_utf8(read):
    with pytest.raises(InputError, match="save it again as UTF-8"):
        read('name = "Таблица смертности населения"', "cp1251")


scalars = st.booleans() | st.integers(-(2**62), 2**62) | st.floats(allow_nan=False) | st.text(max_size=8)
keys = st.text(max_size=4)
values = st.recursive(
    scalars, lambda v: st.lists(v, max_size=3) | st.dictionaries(keys, v, max_size=3), max_leaves=8
)


@given(st.dictionaries(keys, values, max_size=4))
def test_what_is_written_is_read_back(content):
    assert tomllib.loads(toml_text(content)) == content

import bz2
import gzip
import lzma

import pytest

from zono_planner import InputError
from zono_planner.formats.text import decode, parse_json, printable, read_bytes
from zono_planner.settings.sections import Limits


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_the_size_limit_holds_after_unpacking(tmp_path, pack):
    path = tmp_path / "any.name"
    path.write_bytes(pack(b" " * (2**20 + 1)))
    assert read_bytes(path, Limits(file_megabytes=2)) == b" " * (2**20 + 1)
    with pytest.raises(InputError, match=r"any.name.*limits.file_megabytes \(1\)"):
        read_bytes(path, Limits(file_megabytes=1))


def test_a_cut_archive_is_refused_unless_its_start_will_do(tmp_path, caplog):
    whole = b"".join(b"%d\n" % i for i in range(5000))
    (path := tmp_path / "cut").write_bytes(gzip.compress(whole)[:-2000])
    with pytest.raises(InputError, match="cut off"):
        read_bytes(path, Limits())
    start = read_bytes(path, Limits(), allow_truncated=True)
    assert len(start) > len(whole) / 2
    assert whole.startswith(start)
    assert "cut off" in caplog.text


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "No such file"), (".", "directory"), ("a\0b", "null")]
)
def test_an_unreadable_file_says_why(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(f"{tmp_path}/{name}", Limits())


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_encoding_gives_the_same_text(encoding, end, caplog):
    assert decode(f"a: 1{end}b: Zürich{end}".encode(encoding), "f") == "a: 1\nb: Zürich\n"
    assert ("line" in caplog.text) == (encoding == "cp1252")


def test_one_stray_byte_spoils_no_other_letter():
    assert decode("Möwe ".encode() + "Zürich".encode("cp1252"), "f") == "Möwe Zürich"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1,\n "b": [1, ', "line 2.*cut off"),
        ('{"a": 1, "a": 2}', "'a' occurs twice"),
        ("[" * 100_000, "limits.nesting"),
        ("[1] [2]", "2 JSON documents"),
        ("9" * 5000, "not valid JSON"),
    ],
    ids=range(5),
)
def test_bad_json_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_json(text, "f", Limits())


def test_brackets_in_strings_are_not_nesting():
    assert parse_json(r'["\\", "\"' + "[" * 99 + '"]', "f", Limits()) == ["\\", '"' + "[" * 99]


def test_names_stay_text():
    assert printable("東京\x1b[2J\n\ud800") == r"東京\x1b[2J\n\ud800"

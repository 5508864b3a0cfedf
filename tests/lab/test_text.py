import gzip
import tomllib

import pytest

from streamdiv.schema.text import PIECE_LETTERS, Unreadable, read_text
from tests.lab.forms import ENCODED


@pytest.mark.parametrize("form", ENCODED)
def test_a_config_reads_the_same_however_it_was_saved(save, form):
    path = save(ENCODED[form]('name = "café – 5 €"\n[set]\nk = 3\n'))  # noqa: RUF001 (a dash that only Windows-1252 has)
    assert tomllib.loads(read_text(path)) == {"name": "café \N{EN DASH} 5 €", "set": {"k": 3}}


@pytest.mark.parametrize("words", ["São João, ações", "Größe 5 m²", "l\u2019été « déjà »", "£5 … ¿qué?", "Hyvää yötä"])
def test_western_words_are_read_as_windows_1252_and_the_user_is_told(save, caplog, words):
    assert read_text(save(f"a\n{words}\n{words}".encode("cp1252"))) == f"a\n{words}\n{words}"
    assert caplog.messages == ["file, line 2: not UTF-8, so read as Windows-1252"]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1251", "Новости"), ("gbk", "新闻"), ("cp932", "ニュース"), ("cp949", "뉴스"), ("cp1250", "Wrocław")],
)
def test_another_code_page_is_refused_until_it_is_named(save, encoding, words):
    path = save(f"a\n{words}".encode(encoding))
    with pytest.raises(Unreadable, match=r"file, line 2: byte 0x.. after .* is not valid UTF-8.*--encoding"):
        read_text(path)
    assert read_text(path, encoding) == f"a\n{words}"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("é\n".encode() + b"caf\xe9", 'line 2: byte 0xe9 after "caf"'),
        (b"\xef\xbb\xbfa\ncaf\xe9", "line 2: byte 0xe9"),
        ("a\nb".encode("utf-16")[:-1], "line 2: byte 0x62 .* UTF-16"),
        (gzip.compress(b"a\n" * 100, mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04....", "a workbook or a zip archive, not text"),
    ],
)
def test_what_is_not_text_is_named(save, content, cause):
    with pytest.raises(Unreadable, match=cause):
        read_text(save(content))


def test_an_unknown_encoding_is_named(save):
    with pytest.raises(Unreadable, match='unknown encoding "klingon"'):
        read_text(save("a"), "klingon")


def test_joined_files_lose_every_mark(save):
    assert read_text(save("a\n".encode("utf-8-sig") * 2)) == "a\na\n"


def test_a_line_longer_than_a_piece_is_whole(save):
    line = "é" * (PIECE_LETTERS + 1) + "\n"
    assert read_text(save(line)) == line

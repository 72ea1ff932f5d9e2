"""Text files in any encoding, and paths as people write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from assess.errors import InputError
from assess.io.text import decode, read_text, resolve
from assess.spec import limits

TEXT = '; Þorskur, 5 €\nname = "ýsa"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, end):
    (tmp_path / "main").write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(tmp_path / "main") == TEXT


WORDS = (
    "Þorskur ýsa Breiðafjörður þ ð Æ Ålesund Tromsø Ø Göteborg été Sète œuf ça À É Coruña ¿qué? Größe süß Länge "
    "°C µm ± € ½ “x” ‰ m²"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_short_files_keep_their_letters(encoding):
    """Left to rank the encodings itself, the library misreads some of these."""
    rows = "".join(f"{year}\t{year % 7}\n" for year in range(1500, 2000))
    for form in ("{}\n", "{0},{0}\n1,2\n", "; {} €\nstock cod", "year;area\n1990;{}\n", "year\tn\n" + rows + "{}"):
        for text in map(form.format, WORDS.split()):
            assert decode(text.encode(encoding), "main") == text


@pytest.mark.parametrize(
    "content",
    [b"PK\x03\x04 and more", b"some text\0 and more", b"some text\0 and more.", b"\xff\xfea", b"\xef\xbb\xbf\xfdsa"],
)
def test_what_is_not_text_is_refused(content):
    with pytest.raises(InputError, match="main: this is not a text file"):
        decode(content, "main")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "main", "wb") as file:
        file.truncate(limits.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 100,000,000"):
        read_text(tmp_path / "main")


@given(st.binary(max_size=60))
def test_any_bytes_give_text_or_a_message(content):
    try:
        assert not {"\r", "\0"} & set(decode(content, "main"))
    except InputError as error:
        assert error.where == "main"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    (folder / "Gögn 2005").mkdir()
    (folder / "Gögn 2005" / "afli.csv").write_text("found")
    return folder


@pytest.mark.parametrize(
    "name", ["Gögn 2005/afli.csv", "Gögn 2005\\afli.csv", ".\\GÖGN 2005\\Afli.CSV", " Go\u0308gn 2005/afli.csv "]
)
def test_paths_take_backslashes_spaces_accents_and_any_case(folder, name):
    assert resolve(folder, name).read_text() == "found"


@pytest.mark.parametrize(
    ("name", "message"),
    [("Gögn 2005/afl.csv", "Did you mean 'afli.csv'"), ("Gögn 2005\afli.csv", "starts an escape"), (" ", "empty")],
)
def test_a_wrong_path_is_explained(folder, name, message):
    with pytest.raises(InputError, match=f"model.toml: .*{message}"):
        resolve(folder, name, "model.toml")


@given(st.lists(st.sampled_from(["Gögn 2005", "afli.csv", "x" * 300, "\0", "\\", "/", " "]), max_size=5).map("".join))
def test_any_name_gives_a_path_or_a_message(folder, name):
    try:
        assert resolve(folder, f"./{name}", "model.toml").exists()
    except InputError as error:
        assert error.where == "model.toml"

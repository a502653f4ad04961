import pytest

from msnet import MsnetError
from msnet.studio import program_table


@pytest.fixture
def read(tmp_path):
    def read(content):
        (path := tmp_path / "table.csv").write_bytes(content)
        return program_table.read(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        b"old,new\n0,12\n5,127",
        b"sound,old,new\n,0,1.2e+01\n,5,127\nTotal,5,139",
        b"\xef\xbb\xbfOld;New\r\n0;12\r\n;\r\n\r\n5;127\r\n",
        b"sep=;\nSounds, for the loan;;\n\nsound; NEW ;old\nFl\xfcgel;12,0;000\nAct 2;;\n;127;5\n",
        b'"old","new","note"\n"0","12","two\nlines"\n5,127\n5,127\nold,new\n',
        "old\tnew\r0\t12\r5\t127\r".encode("utf-16"),
    ],
)
def test_it_reads_as_spreadsheets_save_it(read, content):
    assert read(content) == {0: 12, 5: 127}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"old,new\n5,1\n\n5,2", "program 5 two meanings: 1 in row 2, and 2 in row 4"),
        (b"old,new\n5,128", "row 2: 128 is no program.*Subtract 1"),
        (b"old,new\n5,1.5", "1.5 is no program"),
        (b"old,new\n5", "only one of"),
        (b"old,new,new\n5,1,2", "two columns"),
        (b"old,new\n", "no programs"),
        (b"PK\x03\x04\x00\xff", "Save it again, as CSV"),
        (b"5,1\n", "no header row"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(read, content, words):
    with pytest.raises(MsnetError, match=words):
        read(content)

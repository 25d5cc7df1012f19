from hypothesis import given
from hypothesis import strategies as st

from governor.launch.line_splitter import LineSplitter

PRINTED = "\x1b]0;title\x07\x1b[1;32mtook\x1b(B\x1b[m 12 µs\r\n\r\x1b[Kfps 30\rfps\t31\n\nlast".encode()


@given(st.lists(st.integers(0, len(PRINTED))))
def test_lines_are_plain_wherever_the_reads_fall(cuts):
    splitter, edges = LineSplitter(), [0, *sorted(cuts), len(PRINTED)]
    lines = [line for start, end in zip(edges, edges[1:]) for line in splitter.feed(PRINTED[start:end], 0.0)]
    assert [text for text, _ in lines + splitter.finish()] == ["took 12 µs", "fps 30", "fps\t31", "last"]


def test_a_progress_line_has_the_time_of_its_text():
    splitter = LineSplitter()
    assert splitter.feed(b"\r12 ms", 1.0) + splitter.feed(b"\r13 ms", 2.0) == [("12 ms", 1.0)]


def test_no_part_of_a_damaged_or_endless_line_is_heard():
    splitter = LineSplitter()
    splitter.feed(b"took 1", 0.0)
    splitter.skip()
    assert splitter.feed(b"5 ms\nwhole\n" + b"9" * 70_000, 0.0) + splitter.feed(b"9\n", 0.0) == [("whole", 0.0)]

from governor.cli.render import output


def test_off_a_terminal_progress_is_a_line_now_and_then(capsys, monkeypatch):
    now_s = 0
    monkeypatch.setattr(output, "monotonic", lambda: now_s)
    with output.progress("Calibrating", 0, 5) as advance:
        for done in range(1, 6):
            now_s += 10
            advance(done, 5)
    assert tuple(capsys.readouterr()) == ("", "Calibrating: 2 of 5\nCalibrating: 4 of 5\n")


def test_one_is_singular():
    assert [output.counted(count, "point") for count in (0, 1, 1200)] == ["0 points", "1 point", "1,200 points"]

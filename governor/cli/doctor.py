"""`governor doctor`: what is wrong with this board or this install, and what to do about it."""

from __future__ import annotations

import contextlib
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, Iterator

import click

from governor.base.errors import EXIT_FAILED
from governor.cli import options
from governor.cli.render import output

if TYPE_CHECKING:
    from governor.board.doctor.checkup import Finding
    from governor.board.doctor.self_test import Trial
    from governor.board.kernel_files import KernelFiles

_COLOURS = {"ok": "green", "skipped": None, "warning": "yellow", "failed": "red"}


@click.command("doctor")
@click.option("--self-test", is_flag=True, help="Pin each safe step, read it back and time the switch. Needs root.")
@click.option(
    "--capture",
    "capture_path",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Save the board's clock, power and thermal files for a bug report. They hold no serial numbers.",
)
@options.as_json
@options.config
@options.socket
@options.state_dir
@options.sysfs_root
def command(
    self_test: bool,
    capture_path: Path | None,
    as_json: bool,
    config_path: Path | None,
    socket_path: Path,
    state_dir: Path,
    sysfs_root: Path,
) -> None:
    """Check the board, the daemon and the profiles.

    Each problem comes with its remedy. Without root, the checks that need it are skipped.
    """
    from governor.board.doctor.capture import write_capture
    from governor.board.kernel_files import RealFiles
    from governor.daemon.diagnosis import diagnose

    files = RealFiles(sysfs_root)
    report: dict[str, Any] = {}
    # First, so that the capture shows the board untouched and is there even if the rest fails.
    if capture_path:
        report["capture"] = {"path": str(capture_path), "files": write_capture(files, capture_path)}
    trials = _self_test(files, state_dir, config_path) if self_test else []
    findings = diagnose(files, state_dir, socket_path, config_path)
    ok = all(finding.status != "failed" for finding in findings) and all(trial.held for trial in trials)
    if as_json:
        report.update({"self_test": [trial._asdict() for trial in trials]} if self_test else {})
        output.print_json({"ok": ok, "checks": [finding._asdict() for finding in findings], **report})
    else:
        _print_findings(findings)
        if self_test:
            _print_trials(trials)
        if capture_path and report["capture"]["files"]:
            click.echo(f"\nSaved {output.counted(report['capture']['files'], 'file')} in {capture_path}.")
        elif capture_path:
            click.echo(f"\nThere are no board files to capture here, so {capture_path} was not written.")
    if not ok:
        sys.exit(EXIT_FAILED)


def _self_test(files: KernelFiles, state_dir: Path, config_path: Path | None) -> list[Trial]:
    from governor.board.doctor.self_test import self_test_alone
    from governor.store.config import load_config

    with _signals_interrupt():
        config = load_config(config_path)
        return self_test_alone(
            files,
            state_dir,
            config.emc_floor_mhz,
            govern_cpu=config.govern_cpu,
            govern_emc_with_camera=config.govern_emc_with_camera,
        )


@contextlib.contextmanager
def _signals_interrupt() -> Iterator[None]:
    """A kill or a dropped SSH session ends the test like Ctrl-C, with a restore."""
    earlier = {each: signal.signal(each, signal.default_int_handler) for each in (signal.SIGTERM, signal.SIGHUP)}
    try:
        yield
    finally:
        for each, handler in earlier.items():
            signal.signal(each, handler)


def _print_findings(findings: list[Finding]) -> None:
    width = max(len(finding.check) for finding in findings)
    for finding, following in zip(findings, [*findings[1:], None]):
        status = click.style(f"{finding.status:<7}", fg=_COLOURS[finding.status])
        click.echo(f"{status}  {finding.check:<{width}}  {finding.detail}")
        if finding.remedy and not (following and following.remedy == finding.remedy):
            click.echo(f"{'':<7}  {'':<{width}}  -> {finding.remedy}")


def _print_trials(trials: list[Trial]) -> None:
    click.echo()
    rows = [
        (
            trial.clock.upper(),
            "held" if trial.held else "FAILED",
            f"{trial.asked_mhz:g}",
            f"{trial.read_mhz:g}" if trial.read_mhz else "-",
            output.number(trial.switch_ms),
        )
        for trial in trials
    ]
    output.print_table(("Clock", "Result", "Asked MHz", "Read MHz", "Switch ms"), rows, text_columns=2)
    for note in dict.fromkeys(f"{trial.clock.upper()}: {trial.note}" for trial in trials if trial.note):
        click.echo(note)
    click.echo(f"{sum(trial.held for trial in trials)} of {len(trials)} steps held. The clocks are restored.")

"""Turns what a learning hold measured into a stored profile. SciPy stays out of the daemon: a child does the fit."""

from __future__ import annotations

import asyncio
import json
import logging
import subprocess

from governor.base.errors import GovernorError
from governor.base.own_python import module_command
from governor.base.timebase import utc_stamp
from governor.board.board import Board
from governor.control.types import Learned
from governor.daemon.profile_cache import Profiles
from governor.model.profile import Profile, Setup

log = logging.getLogger(__name__)

_FIT_TIMEOUT_S = 300.0


async def store_learned(learned: Learned, board: Board, profiles: Profiles) -> None:
    setup = Setup(
        model=learned.model,
        board=board.info.name,
        origin="learned",
        simulated=board.info.simulated,
        release=board.info.release,
        power_mode=board.power_mode(),
        created=utc_stamp(),
    )
    job = {"setup": setup.model_dump(), "points": [point.model_dump() for point in learned.points]}
    try:
        profile = await _fit(json.dumps(job).encode())
        # A calibration that finished meanwhile is the better profile.
        if profiles.stamp(learned.model) is None or profiles.load(learned.model)[0].setup.origin == "learned":
            path = await asyncio.get_running_loop().run_in_executor(None, profiles.save, profile)
            log.info("Learned %s from %d steps: %s", learned.model, len(learned.points), path)
    except (GovernorError, OSError, ValueError, asyncio.TimeoutError) as error:
        log.error("Could not store what was learned of %s: %s", learned.model, error)


async def _fit(job: bytes) -> Profile:
    # The working directory is first on a module's import path, so it must be one that only root can write.
    command = "nice", *module_command("governor.daemon.fit_job")
    pipe = subprocess.PIPE
    child = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, stderr=pipe, cwd="/")
    try:
        output, complaint = await asyncio.wait_for(child.communicate(job), _FIT_TIMEOUT_S)
    finally:
        if child.returncode is None:
            child.kill()
    if child.returncode:
        raise GovernorError(complaint.decode(errors="replace").strip() or f"The fit ended with {child.returncode}.")
    return Profile.model_validate_json(output)

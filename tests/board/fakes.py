"""A Board on a fake, and the fakes that every rule must hold on."""

from governor.board.board import Board
from governor.model.clocks import Clocks
from governor.sim.boards.catalog import BOARDS
from governor.sim.simulator import Simulator

# "board", "board R32" or "board R32 quirk ...".
RELEASES = [f"{name} R{release}" for name, spec in BOARDS.items() for release in spec.releases]
# Each way of pinning the memory, and both kernels' limits.
KINDS = ["tx1 R32", "tx1 R28", "tx2 R32", "xavier-nx R35", "orin-nx R36", "orin-nano R39"]


class Fake:
    def __init__(self, variant, state_dir, **options):
        name, *rest = variant.split()
        self.sim = Simulator(name, release=rest[0] if rest else None, quirks=rest[1:])
        self.events, self.faults = self.sim.events, self.sim.faults
        self.state_dir = state_dir
        self.options = options
        self.restart()

    def restart(self):
        """A new process, which knows only what is on disk."""
        self.board = Board(self.sim.files, self.sim.time, self.state_dir, **self.options)
        return self.board

    def middle(self):
        return Clocks(*(rates[(len(rates) - 1) // 2] for rates in self.board.steps().axes))

    def busy_clocks(self):
        """The rates that work really gets."""
        self.sim.infer("resnet152")
        return self.sim.true_clocks()

    def state_files(self):
        return sorted((self.state_dir / "clocks").glob("*"))

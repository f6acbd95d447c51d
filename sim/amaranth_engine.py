"""The gateware in Amaranth's own simulator. It needs no compiler, and is the slowest engine by far."""

import json
import os
import sys
from dataclasses import asdict

from subpenny.sim.engine import SimulatedEngine
from subpenny.sim.process import Launch


class AmaranthEngine(SimulatedEngine):
    def launch(self, steps_fd: int, records_fd: int) -> Launch:
        job = {
            "rulebook": self.rulebook.name,
            "capacity": asdict(self.capacity),
            "bench": [steps_fd, records_fd, self.patience],
            "waves": self.waves and str(self.waves),
        }
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        return Launch([sys.executable, "-m", "subpenny.sim.amaranth_bench", json.dumps(job)], environment)

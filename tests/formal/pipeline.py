"""Proofs of units that are pipelines, and hold no other state."""

from amaranth import Mux, Signal, Value

from .prover import Proof


class PipelineProof(Proof):
    """The unit gets one set of inputs in cycle 0. Before and after that, it gets anything at all.

    The proof begins `latency` cycles earlier, so that the pipeline is then full of whatever the solver likes.
    """

    def __init__(self, latency):
        super().__init__()
        self._latency = latency
        self._age = Signal(2 * latency + 2, init=1)
        self.m.d.sync += self._age.eq(self._age << 1)

    def in_cycle(self, cycle):
        return self._age[self._latency + cycle]

    def give(self, port, value, when=None):
        port, when = Value.cast(port), self.in_cycle(0) if when is None else when
        self.m.d.comb += port.eq(Mux(when, value, self.free(len(port))))

    def outputs(self):
        """`with` this, claims and covers are of the cycle in which the outputs are due."""
        return self.m.If(self.in_cycle(self._latency))

    def run(self, extra_cycles=0, incremental=True):
        depth = 2 * self._latency + 1 + extra_cycles
        self.to_depth(depth, incremental)
        self.covers_within(depth)

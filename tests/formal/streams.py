"""The rule of every stream: a word that is offered stays as it is until it is taken."""

from amaranth import Value

from subpenny.hdl.registers import delayed, history


def stalled_and_steady(proof, stream):
    """Whether a word was waiting at the last edge, and whether it is still there."""
    payload = Value.cast(stream.payload)
    return history(proof.m, stream.valid & ~stream.ready, 1), stream.valid & (payload == delayed(proof.m, payload))


def claim_steady(proof, stream):
    stalled, steady = stalled_and_steady(proof, stream)
    proof.claim(steady, when=stalled)
    proof.cover(stalled & stream.ready)

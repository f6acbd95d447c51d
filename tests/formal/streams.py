"""The rule of every stream: a word that is offered stays as it is until it is taken."""

from types import SimpleNamespace

from amaranth import Value


def as_stream(valid, ready, payload):
    return SimpleNamespace(valid=valid, ready=ready, payload=payload)


def stalled_and_steady(proof, stream):
    """Whether a word was waiting at the last edge, and whether it is still there."""
    payload = Value.cast(stream.payload)
    return proof.history(stream.valid & ~stream.ready, 1), stream.valid & (payload == proof.delayed(payload))


def claim_steady(proof, stream, when=1):
    stalled, steady = stalled_and_steady(proof, stream)
    proof.claim(steady, when=stalled & when)
    proof.cover(stalled & when & stream.ready)


def assume_steady(proof, stream):
    stalled, steady = stalled_and_steady(proof, stream)
    proof.assume(steady | ~stalled)

"""Rules 1.6 and 1.7: which members may send retail orders, and which provide liquidity in which symbol."""

from amaranth import Module, Mux, Value
from amaranth.build import Platform

from subpenny.commands import Kind
from subpenny.hdl.interfaces.command import Command, LookAhead, is_retail
from subpenny.hdl.lib.declarations import Flag, In, Out, bits
from subpenny.hdl.lib.memories import Init, LutRam
from subpenny.hdl.lib.registers import signal
from subpenny.hdl.parameters import CoreUnit, ReasonCode
from subpenny.prices import MEMBERS
from subpenny.reports import Reason


class Members(CoreUnit):
    """Records the Retail Member Organizations and the Retail Liquidity Providers, and checks new orders against them.

    Ports
    -----
    init : in
        It withdraws every status after a reset.
    command, applying : in
        The current command, and the cycle in which it takes effect. An `rmo` or an `rlp` is then recorded.
    look_ahead : in
        The next command, whose member is read a cycle ahead.
    rejection : out
        If the current command is a new order: `not_rmo`, `not_assigned` or 0.

    Timing
    ------
    `rejection` is right in every cycle of its command, and takes in a change from the next command on.
    """

    init: In[Init]
    command: In[Command]
    applying: In[Flag]
    look_ahead: In[LookAhead]
    rejection: Out[ReasonCode]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        command, op = self.command, self.command.op
        next_member = Mux(self.look_ahead.ending, self.look_ahead.command.member, command.member)
        m.submodules.rmos = rmos = LutRam(bits(1), MEMBERS)
        m.d.comb += [
            *rmos.read(next_member),
            *rmos.write(command.member, command.on, self.applying & op.rmo, self.init),
        ]

        rlp_here = rlp_anywhere = Value.cast(0)
        if self.parameters.rulebook.providers:
            m.submodules.rlps = rlps = LutRam(bits(1 << self.parameters.symbol_bits), MEMBERS)
            assigned = signal(len(rlps.read_data))
            m.d.comb += [
                assigned.eq(rlps.read_data),
                assigned.bit_select(command.symbol, 1).eq(command.on),
                *rlps.read(next_member),
                *rlps.write(command.member, assigned, self.applying & op.rlp, self.init),
            ]
            rlp_here, rlp_anywhere = rlps.read_data.bit_select(command.symbol, 1), rlps.read_data.any()

        with m.If(is_retail(command.kind) & (~rmos.read_data | rlp_here)):
            m.d.comb += self.rejection.eq(Reason.NOT_RMO)
        with m.Elif((command.kind == Kind.RPI) & rlp_anywhere & ~rlp_here):
            m.d.comb += self.rejection.eq(Reason.NOT_ASSIGNED)
        return m

"""What the match stage asks of a market.

The match stage knows what all rulebooks share. For everything else a core has one *market*, which tells it with whom
an entering order trades next, and what becomes of the shares that are left.
"""

from subpenny.hdl.interfaces.command import Command, LookAhead
from subpenny.hdl.interfaces.levels import BestLevelUpdate, OppositeSide, TopOfBook
from subpenny.hdl.interfaces.orders import Order, OrderEvent, OrderUpdate
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.interfaces.status import SymbolStatus
from subpenny.hdl.lib.arbiter import Shared
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.memories import Init
from subpenny.hdl.parameters import CoreUnit, Key, ReasonCode, Shares, Slot, SymbolLink


class Phase(Record):
    """What the match stage does in this cycle. Those marked as late come near the end of the cycle."""

    applying: Flag
    """The current command has passed its checks, and is neither an order nor an amendment. This is late."""
    choosing: Flag
    """The match stage is checking the command, or asking for an `Offer`."""
    offering: Flag
    """With `choosing`: the order has been accepted in an earlier cycle."""
    exhausted: Flag
    """The current order has finished trading, so the match stage acts on the `Leftover`. This is late."""
    filling: Flag
    """The current order trades with the order that is on the book's read port."""
    completing: Flag
    """With `filling`: that leaves the current order no shares. This is late."""
    inspecting: Flag
    """The order that a `replace` or a `reduce` names is on the read port, a cycle before `amending`."""
    amending: Flag
    """The order that the current command names is on the read port, and is amended unless a check fails."""
    recalling: Flag
    """The order on the read port becomes the current order, so that it can enter again."""
    resting: Flag
    """The current order comes to rest."""
    altering: Flag
    """The match stage may be changing the book, in any of these ways."""
    closing: Flag
    """The command is over, but for what the market has to do."""


class Offer(Record):
    """What the current order does next. With neither `wait` nor `trade`, it has finished trading."""

    wait: Flag
    """The answer is not known yet, so the match stage asks again in the next cycle."""
    trade: Flag
    maker: Slot
    """The order to read. It addresses block RAM, so it has to come early in the cycle, and may be a guess."""
    wrong_guess: Flag
    """With `trade`: `maker` is not the maker, so the match stage spends a cycle on reading that of the `Deal`."""


class Deal(Record):
    """The terms of the last `Offer`, from the next cycle on."""

    maker: Slot
    key: Key
    """The price of the fill, as the maker's side sees it."""
    whole_level: Flag
    """The same terms hold for the orders behind the maker in its level, so these need no new offer."""


class Leftover(Record):
    """What becomes of the shares that the current order has left when it has finished trading."""

    wait: Flag
    """The market has another use for them, so the match stage asks for an offer again."""
    ioc: Flag
    """They are cancelled as those of an `ioc` order are, although the order is not one."""
    ignore_command_ioc: Flag
    """The command's own `ioc` does not count, and only the flag above does."""
    would_lock: Flag
    """They are cancelled, since they would lock the away market."""
    other_level: Flag
    """They will rest in another level than the one that was looked up, so the look-up is made again."""
    full: Flag
    """The market has no space for them."""
    no_follow_up: Flag
    """Their resting leaves the market nothing to do, so the next command may follow at once."""
    no_follow_up_if_cancelled: Flag
    """The same holds if they are cancelled."""
    order: Order
    """The market's own fields of their record. The match stage fills in the others, but not `open` if `sliced`."""
    level_key: Key
    """The price of their level, if those fields say that it is not their limit."""


class AmendmentChecks(Record):
    """What the market adds to a `cancel`, `reduce`, `replace` or `return`.

    The first three flags are read before the order's record is, and the others while `Phase.amending`.
    """

    no_follow_up: Flag
    """Whichever order a `cancel` or `reduce` names, the next command may follow at once."""
    inspect: Flag
    """A `replace` needs the cycle of `Phase.inspecting`."""
    inspect_reduce: Flag
    """So does a `reduce`."""
    unknown_order: Flag
    bad_quantity: Flag
    bad_price: Flag
    taken_over: Flag
    """The match stage only checks the command and reads its order. The market carries it out."""


class TakerUpdate(Record):
    """Lets a market change the current order."""

    reenter: Flag
    """While `Phase.closing`: the order on the read port enters again with `quantity`, and closing then goes on."""
    resize: Flag
    """While the market stalls the match stage: the current order has only `quantity` left."""
    finish: Flag
    """With `resize`: it has nothing left, so the command closes."""
    quantity: Shares


class Decision(Record):
    """All that a market tells the match stage."""

    stall: Flag
    """Nothing may be decided in this cycle."""
    rejection: ReasonCode
    """Why a new order is rejected, after the checks that all markets share."""
    offer: Offer
    deal: Deal
    leftover: Leftover
    amendment: AmendmentChecks
    keep_id: Flag
    """The order on the read port keeps its id, even if it loses its last open share."""
    keep_level: Flag
    """In a fill, its level stays too."""
    taker: TakerUpdate
    busy: Flag
    """The command may not close yet."""
    symbol: SymbolLink
    """The current command works in this symbol from the next cycle on."""
    next_symbol: SymbolLink
    """The next command begins in this symbol."""


class Market(CoreUnit):
    """The ports that every market has.

    Ports
    -----
    command : in
        The current command, and then the order that it enters.
    phase : in
        What the match stage does with it in this cycle.
    opposite : in
        The best levels of the side that it trades with.
    decision : out
        The market's answers.

    Timing
    ------
    A decision is combinational: it is for the command and the phase of the same cycle.
    """

    command: In[Command]
    phase: In[Phase]
    opposite: In[OppositeSide]
    decision: Out[Decision]


class ActiveMarket(Market):
    """The further ports of a market that also uses the book and the reports itself, while the match stage waits.

    Ports
    -----
    init : in
        It empties the market's tables after a reset.
    look_ahead : in
        The next command, and the symbol and side of the next cycle.
    top, status : in
        The best levels of both sides of the current symbol, and its halt and its away quote.
    best_update : in
        Each new best level, as the level stage tells it.
    order_address : shared, out
        The slot to read.
    order : in
        The record that was last asked for, by the market or by the match stage.
    order_update : shared, out
        A change to that order.
    event : in
        What was done to an order in the last cycle.
    report : shared, out
        A report to send, or a check of the own quote.
    report_space : in
        A report may be asked for in this cycle and another in the next, but only one order may be updated.
    withhold : out
        The fill that the match stage makes in this cycle is not reported. It may come late in the cycle.
    working : out
        The market is getting ready for commands to come, so the core is not idle.

    Timing
    ------
    An order is read, updated and written in three cycles::

        cycle                  0   1   2
        order_address.request  1   .   .
        order                  .   A   A
        order_update.valid     .   1   .
        event.updated          0   0   1
    """

    init: In[Init]
    look_ahead: In[LookAhead]
    top: In[TopOfBook]
    status: In[SymbolStatus]
    best_update: In[BestLevelUpdate]
    order_address: Out[Shared[Slot]]
    order: In[Order]
    order_update: Out[Shared[OrderUpdate]]
    event: In[OrderEvent]
    report: Out[Shared[ReportRequest]]
    report_space: In[Flag]
    withhold: Out[Flag]
    working: Out[Flag]

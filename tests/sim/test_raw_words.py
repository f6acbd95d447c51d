"""A command word that no file could produce is rejected as `unsupported`, and changes nothing."""

from dataclasses import replace

import pytest

from subpenny import commands as c
from subpenny.adapters.codec import COMMAND_BYTES, Codec, encode_settings
from subpenny.flow import random_flow
from subpenny.golden_model.exchange import Exchange
from subpenny.hdl.words import COMMAND, ORDER_BODY, QUOTE_BODY, RETURN_BODY, SETTINGS_BODY, WAIT_BODY, Op
from subpenny.prices import CENT, DAY, DOLLAR, MAX_TIMER, MIN_TIMER
from subpenny.reports import Reason, Rejected
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim import script

TERMS = "side kind peg routing market stepped ioc post_only member symbol"


def mask(layout, names, base=0):
    return sum((1 << layout[name].width) - 1 << layout[name].offset + base for name in names.split())


def body(layout, names):
    return mask(layout, names, COMMAND["body"].offset)


def used_bits(command):
    """As the comments of `hdl.words` have it."""
    match command:
        case c.Order(has_general_terms=True):
            names = "id quantity has_minimum fok has_show has_stop stp" + " price" * (command.limit is not None)
            names += " amount" * any(each is not None for each in (command.minimum, command.show, command.stop))
            return mask(COMMAND, f"{TERMS} on") | body(COMMAND["body"].shape["general"].shape, names)
        case c.Order():
            names = "id quantity" + " price" * (command.limit is not None)
            names += " offset" * (command.peg == c.Peg.OFFSET) + " step" * (command.step is not None)
            return mask(COMMAND, TERMS) | body(ORDER_BODY, names)
        case c.Quote():
            names = "has_bid has_ask bid_size ask_size"
            names += " bid" * (command.bid is not None) + " ask" * (command.ask is not None)
            return mask(COMMAND, "symbol") | body(QUOTE_BODY, names)
    return {
        c.Cancel: body(ORDER_BODY, "id"),
        c.Reduce: body(ORDER_BODY, "id quantity"),
        c.Replace: body(ORDER_BODY, "id quantity price"),
        c.Return: body(RETURN_BODY, "id filled unfilled"),
        c.Halt: mask(COMMAND, "symbol"),
        c.Resume: mask(COMMAND, "symbol"),
        c.Rmo: mask(COMMAND, "member on"),
        c.Rlp: mask(COMMAND, "member on symbol"),
        c.Wait: body(WAIT_BODY, "nanoseconds"),
    }[type(command)]


def with_field(word, name, value):
    return word & ~mask(COMMAND, name) | value << COMMAND[name].offset


def spoilt(command, word, symbols):
    """Every way to make the word one that no file could produce, by one change."""
    used = used_bits(command) | mask(COMMAND, "op tag")
    words = [word | 1 << bit for bit in range(COMMAND.size) if not used >> bit & 1]
    words += [with_field(word, "op", op) for op in range(16) if op not in [known.value for known in Op]]
    if hasattr(command, "symbol"):
        words += [with_field(word, "symbol", number) for number in (symbols, symbols + 1, 128, 255)]
    if isinstance(command, c.Order):
        words += [with_field(word, *wrong) for wrong in [("kind", 7), *(("routing", n) for n in (5, 6, 7))]]
    if isinstance(command, c.Wait):
        words += [Op.WAIT.value | nanoseconds << COMMAND["body"].offset for nanoseconds in (DAY + 1, 2**48 - 1)]
    return words


def shape(command):
    return type(command), used_bits(command)


def offer(word):
    return script.offer([word.to_bytes(COMMAND_BYTES, "little")])


@pytest.mark.parametrize("name", RULEBOOKS)
def test_spoilt_words_among_good_ones(engine, name):
    """A spoilt copy comes just before each command, where any effect of it would show in what follows."""
    core, flow = engine("fast", name, check=False), random_flow(name, 1, 2500)
    codec, model = Codec(core.capacity.symbols), Exchange(core.rulebook, flow.settings)
    steps, due, seen = [], [], set()
    late_settings = int.from_bytes(encode_settings(c.Settings(MIN_TIMER + 1, 5 * CENT)), "little")
    rare = [c.Wait(0), c.Return(1, 1, 1), c.Quote(None, None, "S0"), c.Rmo(1, True), c.Rlp(1, True, "S0")]
    for number, command in enumerate([*flow.commands(), *rare]):
        word = int.from_bytes(codec.encode(command), "little")
        words = [*spoilt(command, word, core.capacity.symbols), late_settings]
        for bad in [words[-1 - number * 7 % len(words)]] if shape(command) in seen else words:
            same_op = bad & 15 == word & 15
            due.append((len(steps), Rejected(getattr(command, "id", None) if same_op else None, Reason.UNSUPPORTED)))
            steps.append(offer(bad))
        seen.add(shape(command))
        due += [(len(steps), report) for report in model.execute(command)]
        steps.append(offer(word))
    assert len({kind for kind, _ in seen}) == len(c.Command.__args__)

    answers = list(core.play([core.opening(flow.settings), b"".join(steps)], codec))
    for answer, (index, report) in zip(answers, due, strict=False):
        assert (answer.index, answer.report) == (index, report), f"at the word 0x{steps[index][:0:-1].hex()}"
    assert len(answers) == len(due)


GOOD = {"timer": MIN_TIMER, "mpv": 5 * CENT}
WRONG = [
    {"timer": MIN_TIMER - 1},
    {"timer": MAX_TIMER + 1},
    {"timer": 2**31 + MIN_TIMER},
    {"mpv": 0},
    {"mpv": 2 * CENT},
]


def settings_word(fields):
    return COMMAND.const({"op": Op.SETTINGS, "body": {"settings": GOOD | fields}}).as_bits()


@pytest.mark.parametrize("name", ["plain", "bx-options"])
def test_wrong_settings_leave_the_defaults(engine, name):
    core, codec = engine("fast", name, check=False), Codec(1)
    unused = ~(mask(COMMAND, "op tag") | body(SETTINGS_BODY, "timer mpv"))
    strays = [settings_word({}) | 1 << bit for bit in range(0, COMMAND.size, 13) if unused >> bit & 1]
    order = c.Order(c.Side.BUY, 1, 10, DOLLAR + CENT)
    seek = replace(order, id=2, routing=c.Routing.SEEK)
    commands = [order, c.Quote(None, DOLLAR), seek, c.Wait(MAX_TIMER - 1), c.Wait(1)]
    model = Exchange(core.rulebook)
    due = [(index, report) for index, command in enumerate(commands, 1) for report in model.execute(command)]
    for word in [*map(settings_word, WRONG), *strays]:
        steps = [script.reset(), offer(word), script.offer(map(codec.encode, commands))]
        answers = [(answer.index, answer.report) for answer in core.play(steps, codec)]
        assert answers == [(0, Rejected(None, Reason.UNSUPPORTED)), *due], hex(word)

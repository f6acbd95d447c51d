"""`subpenny emulate`: a board in the simulator, behind a pseudo-terminal."""

import click

from subpenny.cli.build import board_option, clock_option, rulebook_option, symbols_option
from subpenny.cli.options import levels_option, orders_option
from subpenny.errors import Failure
from subpenny.rulebooks import RULEBOOKS


@click.command()
@board_option
@rulebook_option
@orders_option
@levels_option
@symbols_option
@clock_option
@click.option("--true-baud", is_flag=True, help="Give a bit of the UART as many cycles as the bitstream does. Slower.")
def emulate(
    board: str,
    rulebook: str,
    orders: int | None,
    levels: int | None,
    symbols: int | None,
    clock: float | None,
    true_baud: bool,
) -> None:
    """Run a board in the simulator, behind a pseudo-terminal.

    Prints the terminal's path, for `subpenny run --engine board --port`, and runs until it is interrupted.
    """
    from subpenny.boards.design import design_for
    from subpenny.sim.emulator import Emulator

    design = design_for(board, RULEBOOKS[rulebook], orders=orders, levels=levels, symbols=symbols, clock_mhz=clock)
    with Emulator(design, true_baud=true_baud) as emulator:
        click.echo(emulator.port)
        click.echo(f"Try `subpenny run FILE --engine board --port {emulator.port}`. Ctrl-C ends the board.", err=True)
        raise Failure(f"the simulator ended with status {emulator.wait()}")

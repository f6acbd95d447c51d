"""`subpenny emulate`: a board in the simulator, behind a pseudo-terminal or a UDP socket."""

from pathlib import Path
from typing import Any

import click

from subpenny.cli import options as shared
from subpenny.errors import BadUsage, Failure
from subpenny.rulebooks import RULEBOOKS


@click.command()
@shared.board_option
@shared.rulebook_option
@shared.link_option
@shared.ip_option
@shared.size_options
@shared.clock_option
@click.option("--true-baud", is_flag=True, help="Give a bit of the UART as many cycles as the bitstream does. Slower.")
@click.option(
    "--pcap", type=click.Path(dir_okay=False, path_type=Path), help="Record the Ethernet frames, for Wireshark."
)
def emulate(
    board: str, rulebook: str, link: str, ip: str | None, true_baud: bool, pcap: Path | None, **choices: Any
) -> None:
    """Simulate a board, behind a pseudo-terminal or a UDP socket.

    Prints the terminal's path or the socket's udp:// address, for `subpenny run --engine board --port`, and runs until
    it is interrupted. The socket is on the loopback address, whatever --ip the frames have.
    """
    from subpenny.boards.design import design_for
    from subpenny.sim.emulator import Emulator
    from subpenny.sim.ethernet.emulator import EthernetEmulator

    address = shared.address_asked(link, ip, simulated=True)
    if pcap and not address:
        raise BadUsage("--pcap goes with --link ethernet")
    if true_baud and address:
        raise BadUsage("--true-baud goes with the serial link")
    design = design_for(board, RULEBOOKS[rulebook], address=address, **choices)
    with EthernetEmulator(design, pcap=pcap) if address else Emulator(design, true_baud=true_baud) as emulator:
        click.echo(emulator.port)
        click.echo(f"Try `subpenny run FILE --engine board --port {emulator.port}`. Ctrl-C ends the board.", err=True)
        raise Failure(f"the simulator ended with status {emulator.wait()}")

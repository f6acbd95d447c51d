"""Timing a routed design again with slower block RAM, on an SDF file in nextpnr's form."""

import pytest

from subpenny.boards.bitstream import slow_ram

SDF = r"""
  (CELL
    (CELLTYPE "top")
    (INSTANCE )
        (INTERCONNECT ram.0/DOA0 lut\$1/A (900:950:1000) (900:950:1000))
        (INTERCONNECT other/Q lut\$1/B (5000:5000:5000) (5000:5000:5000))
        (INTERCONNECT lut\$1/F sink/DI (300:300:300) (300:300:300))
  (CELL
    (CELLTYPE "{kind}")
    (INSTANCE ram.0)
        (IOPATH CLKA DOA0 (1:1:{delay}) (1:1:{delay}))
  (CELL
    (CELLTYPE "TRELLIS_COMB")
    (INSTANCE lut\$1)
        (IOPATH A F (100:150:200) (100:150:200))
        (IOPATH B F (100:150:200) (100:150:200))
  (CELL
    (CELLTYPE "TRELLIS_FF")
    (INSTANCE other)
        (IOPATH CLK Q (309:309:309) (309:309:309))
  (CELL
    (CELLTYPE "TRELLIS_FF")
    (INSTANCE sink)
      (SETUPHOLD (posedge DI) (posedge CLK) (81:81:81) (0:0:0))
"""


@pytest.mark.parametrize(
    ("kind", "delay", "routed", "mhz"),
    [
        ("DP16KD", 1419, 500, 195.69),  # 1,419 + 2,110 + 1,581 ps
        ("DP16KD", 239, 500, 458.72),  # with its output register: 239 + 360 + 1,581 ps
        ("DP16KD", 1419, 170, 170),  # a path from elsewhere is slower still
        ("MULT18X18D", 1419, 500, 500),
    ],
)
def test_paths_from_block_ram_get_slower(kind, delay, routed, mhz):
    assert slow_ram.Delays(SDF.format(kind=kind, delay=delay).splitlines()).slowest_path().fmax_mhz(routed) == mhz


def test_a_path_into_block_ram_needs_more_set_up():
    into_ram = SDF.format(kind="MULT18X18D", delay=0).replace('FF")\n    (INSTANCE sink', 'RAM")\n    (INSTANCE sink')
    delays = slow_ram.Delays(into_ram.replace("TRELLIS_RAM", "DP16KD").splitlines())
    assert delays.slowest_path().fmax_mhz(169.78) == 166.94  # 5,890 ps, and 100 more
    assert delays.slowest_path().text().split() == (
        "0.31 ns other.Q 5.31 ns lut$1.B 5.51 ns lut$1.F 5.81 ns sink.DI 5.99 ns with set-up".split()
    )


def test_only_the_5g_parts_are_in_doubt():
    assert [slow_ram.is_in_doubt(part) for part in ("LFE5UM5G-85F", "LFE5UM-45F", "iCE40HX8K")] == [True, False, False]

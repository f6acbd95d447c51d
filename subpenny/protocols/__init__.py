"""The exchanges' protocols, with no sockets: `subpenny.server` has those.

| module         | holds                                                      |
|----------------|------------------------------------------------------------|
| `ouch`, `soup` | OUCH 4.2, and SoupBinTCP, which carries it                 |
| `ouch5`        | OUCH 5.0                                                   |
| `itch`, `mold` | TotalView-ITCH 5.0, and MoldUDP64, which carries it        |
| `ledger`       | the open orders, as an engine's reports tell of them       |
| `options_ledger` | the same for `bx-options`                                |
| `feed`         | the ledger's events as ITCH                                |
| `recording`    | a feed into a file or a capture                            |
| `capture`      | UDP datagrams into a pcap file, and out of pcap and pcapng |
| `playback`     | a feed out of a file or a capture                          |
"""

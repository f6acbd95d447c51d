"""`subpenny serve`: an exchange's gateways, around any engine. One thread does all the trading.

| module                   | holds                                                                        |
|--------------------------|------------------------------------------------------------------------------|
| `server`                 | the event loop, which gives each client its turn                             |
| `connection`             | one SoupBinTCP client, and the limits at which it is dropped                 |
| `publisher`              | the feed as MoldUDP64                                                        |
| `addresses`, `printer`   | `HOST:PORT`; standard output and error                                       |
| `day`                    | all that follows, put together: how a day begins, is resumed and ends        |
| `gateway`                | users' requests, as steps: a command, a note in the journal, and an answer   |
| `chains`                 | those answers, and members' open orders                                      |
| `desk`                   | the operator's statements                                                    |
| `terms`, `reasons`       | OUCH's fields as the terms of an order; its reasons and liquidity flags      |
| `versions`               | what differs between OUCH 4.2 and 5.0                                        |
| `members`, `accounts`    | the members file; each user's day                                            |
| `limits`, `listing`      | each member's limits; whether a command may list a symbol                    |
| `market`, `timers`       | the engine, with its clock, journal, ledger and feed; when to move its clock |
| `journal`, `reader`      | steps into a scenario, and out of it                                         |
| `resume`                 | those steps taken again                                                      |
| `archive`                | the day's messages and tokens, on the disk                                   |
"""

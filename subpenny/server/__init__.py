"""`subpenny serve`: an exchange's gateways, around any engine. One thread does all but print.

| module       | holds                                                                  |
|--------------|------------------------------------------------------------------------|
| `server`     | the event loop, which gives each client its turn                       |
| `connection` | one SoupBinTCP client, and the limits at which it is dropped           |
| `accounts`   | who may log in, and what each user has been sent                       |
| `gateway`    | OUCH's tokens and chains, as the engine's commands                     |
| `terms`      | OUCH's codes, as the engine's terms and reasons                        |
| `desk`       | the operator's statements, and what is printed                         |
| `market`     | the engine, with the journal before it and the ledger and feed after   |
| `journal`    | the commands as a scenario                                             |
| `publisher`  | the feed as MoldUDP64                                                  |
| `addresses`  | `HOST:PORT`                                                            |
"""

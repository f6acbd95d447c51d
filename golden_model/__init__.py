"""The rules in plain Python, to be read beside the filings. Numbers such as 4.2 are clauses of docs/rules.md.

| module     | holds                                          |
|------------|------------------------------------------------|
| `exchange` | the way in, and section 7: after every command |
| `checks`   | section 1: what is accepted                    |
| `pricing`  | section 2: prices and rank                     |
| `equity`   | sections 3 and 4: an order enters              |
| `step_up`  | section 5                                      |
| `options`  | section 6                                      |
| `room`     | section 8: capacity                            |
| `general`  | section 9                                      |
| `book`     | the queues of one symbol                       |
| `venue`    | all state, and the moves that sections share   |
| `coverage` | the names of the rules' branches               |

The rules are written for one side, and so is the code. It serves the other because a sell's prices are kept negated:
on either side a higher *signed* price is a better one, and "rounded down" rounds a sell's price up. `abs` gives back
the price in dollars, and `-` turns one side's signed price into the other's.
"""

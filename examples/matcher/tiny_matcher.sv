// A price-time matcher for one symbol, with limit orders, `ioc` and cancels. It knows nothing of subpenny.
//
// One command at a time, and one event a cycle. It searches the whole book in each cycle, so it is quick in cycles and
// would be slow in megahertz. SPDX-License-Identifier: MIT
module tiny_matcher #(
    parameter int ORDERS = 32
) (
    input  logic        clk,
    input  logic        rst,
    input  logic        in_valid,
    output logic        in_ready,
    input  logic        in_cancel,   // otherwise it is a new order
    input  logic        in_sell,
    input  logic        in_ioc,
    input  logic [31:0] in_id,
    input  logic [19:0] in_shares,
    input  logic [31:0] in_price,
    output logic        out_valid,
    input  logic        out_ready,
    output logic [ 1:0] out_what,    // 0: a trade. Shares are cancelled: 1 on request, 2 as `ioc`, 3 for want of room
    output logic [31:0] out_id,
    output logic [31:0] out_maker,
    output logic [19:0] out_shares,
    output logic [31:0] out_price
);
  typedef struct packed {
    logic        sell;
    logic [31:0] id;
    logic [19:0] shares;
    logic [31:0] price;
  } order_t;

  order_t book[ORDERS];  // oldest first
  order_t order, other;  // the command in hand, and the resting order that it names or trades with
  int count, at;
  logic busy, cancel, ioc, found;

  // Whether `a` is a strictly better price than `b`, for an order that takes from the book.
  function automatic logic better(logic [31:0] a, logic [31:0] b);
    return order.sell ? a > b : a < b;
  endfunction

  always_comb begin
    {found, at, other} = '0;
    for (int i = 0; i < ORDERS; i++) begin
      automatic logic crosses = book[i].sell != order.sell && !better(order.price, book[i].price);
      automatic logic best = crosses && (!found || better(book[i].price, other.price));  // a tie goes to the older
      if (i < count && (cancel ? book[i].id == order.id : best)) {found, at, other} = {1'b1, i, book[i]};
    end
  end

  assign in_ready = !busy;
  assign out_valid = busy && (found || !cancel && (ioc || count == ORDERS));
  assign out_what = cancel ? 2'd1 : found ? 2'd0 : ioc ? 2'd2 : 2'd3;
  assign out_shares = found && (cancel || other.shares < order.shares) ? other.shares : order.shares;
  assign {out_id, out_maker, out_price} = {order.id, other.id, other.price};

  always_ff @(posedge clk)
    if (rst) {busy, count} <= '0;
    else if (!busy) {busy, cancel, ioc, order} <= {in_valid, in_cancel, in_ioc, in_sell, in_id, in_shares, in_price};
    else if (!out_valid) begin
      if (!cancel) {book[count], count} <= {order, count + 32'd1};
      busy <= 0;
    end else if (out_ready) begin
      if (found && out_shares == other.shares) begin
        for (int i = 0; i < ORDERS - 1; i++) if (i >= at) book[i] <= book[i+1];
        count <= count - 1;
      end else if (found) book[at].shares <= other.shares - out_shares;
      order.shares <= order.shares - out_shares;
      busy <= !cancel && out_shares != order.shares;
    end
endmodule

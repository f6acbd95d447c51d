// From subpenny's ports and words to those of tiny_matcher. Copy this, and put your matcher in its place.
// SPDX-License-Identifier: MIT
module wrapper
  import subpenny_pkg::*;
(
    input  logic     aclk,
    input  logic     aresetn,
    input  command_t s_axis_tdata,
    input  logic     s_axis_tvalid,
    output logic     s_axis_tready,
    output report_t  m_axis_tdata,
    output logic     m_axis_tvalid,
    input  logic     m_axis_tready,
    output logic     idle
);
  // Every other command, `settings` among them, is taken and dropped.
  wire cancel = s_axis_tdata.op == OP_CANCEL;
  wire limit_order = s_axis_tdata.op == OP_ORDER && !s_axis_tdata.market;

  logic [1:0] what;
  logic [31:0] id, maker, price;
  logic [19:0] shares;

  tiny_matcher matcher (
      .clk       (aclk),
      .rst       (!aresetn),
      .in_valid  (s_axis_tvalid && (limit_order || cancel)),
      .in_ready  (s_axis_tready),
      .in_cancel (cancel),
      .in_sell   (s_axis_tdata.side == SIDE_SELL),
      .in_ioc    (s_axis_tdata.ioc),
      .in_id     (s_axis_tdata.body.order.id),
      .in_shares (s_axis_tdata.body.order.quantity[19:0]),
      .in_price  (s_axis_tdata.body.order.price),
      .out_valid (m_axis_tvalid),
      .out_ready (m_axis_tready),
      .out_what  (what),
      .out_id    (id),
      .out_maker (maker),
      .out_shares(shares),
      .out_price (price)
  );

  // A report carries its command's tag. One register will do, since the matcher has one command in hand at a time.
  logic [7:0] tag;
  always_ff @(posedge aclk) if (s_axis_tvalid && s_axis_tready) tag <= s_axis_tdata.tag;

  always_comb begin
    m_axis_tdata = '0;
    m_axis_tdata.event_ = what == 0 ? EVENT_FILL : EVENT_CANCELLED;
    m_axis_tdata.reason = what == 1 ? REASON_USER : what == 2 ? REASON_IOC : REASON_FULL;
    m_axis_tdata.tag = tag;
    m_axis_tdata.body.order.id = id;
    m_axis_tdata.body.order.maker = maker;
    m_axis_tdata.body.order.quantity = shares;
    m_axis_tdata.body.order.price = price;
  end

  assign idle = s_axis_tready;
endmodule

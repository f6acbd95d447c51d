// The example's wrapper with one slip, which slip.hex chooses, so that one simulator serves for all. It has no `idle`.
`timescale 1ns / 1ps
module top
  import subpenny_pkg::*;
(
    input  logic     aclk,
    input  logic     aresetn,
    input  command_t s_axis_tdata,
    input  logic     s_axis_tvalid,
    output logic     s_axis_tready,
    output report_t  m_axis_tdata,
    output logic     m_axis_tvalid,
    input  logic     m_axis_tready
);
  typedef enum logic [7:0] {
    NO_FILE, NONE, TALKS, NO_TAG, SWAPPED, NARROW, PRICE, SIZE, NO_REASON, REFUSES, REFUSES_SETTINGS, HANGS, DEAF,
    BAD_REDUCE, NO_RESET, OVERLAP, FATAL
  } slip_t;
  logic [7:0] chosen[1];
  initial $readmemh("slip.hex", chosen);
  wire slip_t slip = slip_t'(chosen[0]);

  command_t command;
  report_t report;
  logic ready, valid, refusing = 0, started = 0, waited = 0;
  logic [7:0] tag;
  wire taken = s_axis_tvalid && s_axis_tready;
  wire known = s_axis_tdata.op inside {OP_ORDER, OP_CANCEL};
  wire settings = s_axis_tdata.op == OP_SETTINGS;

  wrapper inner (
      .aclk, .aresetn(aresetn || slip == NO_RESET && started), .s_axis_tdata(command), .s_axis_tvalid(taken),
      .s_axis_tready(ready), .m_axis_tdata(report), .m_axis_tvalid(valid), .m_axis_tready, .idle()
  );
  assign s_axis_tready = ready && !refusing && slip != DEAF && !(slip == HANGS && !known && !settings);
  assign m_axis_tvalid = valid || refusing;

  always_comb begin
    command = s_axis_tdata;
    if (slip == NARROW) command.body.order.id[31:16] = 0;
    if (slip == BAD_REDUCE && command.op == OP_REDUCE) command.op = OP_CANCEL;
    if (slip == OVERLAP && waited && command.op == OP_CANCEL) command.op = OP_WAIT;
  end

  always_comb begin
    m_axis_tdata = report;
    if (refusing) m_axis_tdata = {144'd0, tag, 16'd0, REASON_UNSUPPORTED, EVENT_REJECTED};
    if (slip == NO_TAG) m_axis_tdata.tag = 0;
    if (slip == NO_REASON) m_axis_tdata[7:4] = 0;
    if (slip == NO_FILE) m_axis_tdata.body.order.quantity = 1;
    if (report.event_ == EVENT_FILL)
      case (slip)
        SWAPPED:
        {m_axis_tdata.body.order.id, m_axis_tdata.body.order.maker} = {report.body.order.maker, report.body.order.id};
        PRICE: m_axis_tdata.body.order.price = report.body.order.price + 100;
        SIZE: if (report.body.order.quantity == 300) m_axis_tdata.body.order.quantity = 301;
        default: ;
      endcase
  end

  always @(posedge aclk) begin
    started <= started || aresetn && taken;
    waited <= s_axis_tvalid && !s_axis_tready;
    if (m_axis_tready) refusing <= 0;
    if (taken) begin
      tag <= s_axis_tdata.tag;
      refusing <= !known && slip == (settings ? REFUSES_SETTINGS : REFUSES);
      if (slip == TALKS && known) $display("took id %0d at %0d ns", s_axis_tdata.body.order.id, $time);
      if (slip == FATAL && known) $fatal(1, "no good");
    end
  end
endmodule

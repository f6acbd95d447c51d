// A reset of one cycle comes while a report waits to be taken.
module bench;
  reg clk = 0, rstn = 0, valid = 0;
  wire tready, tvalid, idle;
  always #5 clk = ~clk;
  subpenny_core core(.aclk(clk), .aresetn(rstn), .s_axis_tdata(200'd2), .s_axis_tvalid(valid), .s_axis_tready(tready),
                     .m_axis_tdata(), .m_axis_tvalid(tvalid), .m_axis_tready(1'b0), .idle(idle));
  initial begin
    @(posedge clk) rstn <= 1;
    valid <= 1;  // `cancel 0`, which is rejected
    @(posedge clk) while (!tready) @(posedge clk);
    valid <= 0;
    repeat (100) @(posedge clk);
    $display("before: tvalid=%b", tvalid);
    rstn <= 0;
    @(posedge clk) $display("at its first edge: tvalid=%b tready=%b idle=%b", tvalid, tready, idle);
    rstn <= 1;
    @(posedge clk) $display("after: tvalid=%b", tvalid);
    $finish;
  end
  initial #100000 $finish;
endmodule

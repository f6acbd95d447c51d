// For Yosys's `techmap`: a comparison of two wide, unsigned variables is one carry chain and nothing more.
// Left to itself, Yosys may turn the operands round, and then also needs a slow tree of gates for their equality.
(* techmap_celltype = "$lt $le $gt $ge" *)
module comparison (A, B, Y);
  parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
  parameter _TECHMAP_CELLTYPE_ = "";
  parameter [A_WIDTH-1:0] _TECHMAP_CONSTMSK_A_ = 0;
  parameter [B_WIDTH-1:0] _TECHMAP_CONSTMSK_B_ = 0;
  input [A_WIDTH-1:0] A;
  input [B_WIDTH-1:0] B;
  output [Y_WIDTH-1:0] Y;

  localparam WIDTH = A_WIDTH > B_WIDTH ? A_WIDTH : B_WIDTH;
  localparam [0:0] LESS = _TECHMAP_CELLTYPE_ == "$lt" || _TECHMAP_CELLTYPE_ == "$le";
  localparam [0:0] OR_EQUAL = _TECHMAP_CELLTYPE_ == "$le" || _TECHMAP_CELLTYPE_ == "$ge";
  wire _TECHMAP_FAIL_ = A_SIGNED || B_SIGNED || WIDTH < 8 || &_TECHMAP_CONSTMSK_A_ || &_TECHMAP_CONSTMSK_B_;

  wire [WIDTH-1:0] higher = LESS ? B : A, lower = LESS ? A : B, halves, sum, carries;
  \$alu #(.A_SIGNED(0), .B_SIGNED(0), .A_WIDTH(WIDTH), .B_WIDTH(WIDTH), .Y_WIDTH(WIDTH))
    difference (.A(higher), .B(lower), .BI(1'b1), .CI(OR_EQUAL), .X(halves), .Y(sum), .CO(carries));
  assign Y = carries[WIDTH-1];
endmodule
